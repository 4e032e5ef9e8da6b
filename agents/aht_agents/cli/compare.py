"""`compare`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    MODEL_ALONE,
    heading,
    headline,
    note,
    print_blocks,
    print_json,
    progress_bar,
    say,
)
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags


@with_problem_flags()
def compare(
    flags: ProblemFlags,
    source: Source,
    agents: Annotated[
        str | None,
        Option(
            help="Baselines, run folders and package.module:factory, with commas between. "
            "[default: ors,das-rs,das; or when sequential, chernoff,ejs]"
        ),
    ] = None,
    episodes: arg.Episodes = None,
    precision: arg.Precision = None,
    time_limit: arg.TimeLimit = None,
    seed: arg.Seed = 0,
    method: arg.Method = "auto",
    effort: arg.Effort = 1.0,
    plot: Annotated[
        Path | None, Option(help="Draw the results in this PNG, SVG or PDF file.")
    ] = None,
    stop_at: Annotated[
        str | None,
        Option(
            metavar="P,…",
            help="Stop each agent when a posterior reaches each of these, such as 0.9,0.99. It "
            "needs no penalty, and --plot then draws delay against error.",
        ),
    ] = None,
    true_model: arg.TrueModel = None,
    table_error: Annotated[
        str | None,
        Option(
            metavar="SD,…",
            help="Also score on true tables around the stated one, in which a probability of ½ has "
            "this standard deviation. --plot then draws that.",
        ),
    ] = None,
    replay: arg.Replay = None,
    label: arg.Label = None,
    thresholds: arg.Thresholds = None,
    allow_pickle: arg.AllowPickle = False,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Score agents, and show how far each is from the proven lower bound."""
    from aht_agents.cli.replays import held_out_from, print_cross_validation, print_replay, replayed
    from aht_agents.studies import comparison
    from aht_agents.studies import table_error as errors
    from aht_agents.studies.inputs import config_named
    from aht_gym._utils.errors import InputError
    from aht_gym.bounds.common.effort import check_effort
    from aht_gym.files.true_models import true_tables
    from aht_gym.scorecards.counted_rules import counted_agent
    from aht_gym.scorecards.floors import is_built_in
    from aht_gym.scorecards.table import kind_of
    from aht_gym.simulation.request import Request
    from aht_gym.simulation.results.counted_results import needs_counts

    stops = arg.numbers_in("--stop-at", stop_at) or []
    if stops and replay:
        raise InputError("--stop-at sets the stop, so it cannot go with --replay.")
    problem = flags.load(source, (agents or "").split(","), stops)
    kind = kind_of(problem)
    tables = true_tables(problem.model, true_model or None, flags.table_options())
    request = Request(method, episodes, seed, precision, time_limit, true_tables=tables)
    deviations = arg.numbers_in("--table-error", table_error) or []
    check_effort(effort)
    if plot:
        arg.check_picture(plot, force)
    held = held_out_from(problem, replay, label, flags.encoding)
    counted = needs_counts(problem, request)
    if counted and (plot or deviations or stops):
        raise InputError(
            "A plot, --stop-at and --table-error show the model's own figures. Pass --method model."
        )
    for caution in () if counted or is_built_in(problem) else kind.report.cautions(problem):
        note(f"Warning: {caution}")
    with progress_bar() as progress:
        usual = counted_agent(problem) if counted else kind.default_agents(problem)
        names = usual if agents is None else agents
        players = arg.agents_from(names, problem, allow_pickle, thresholds, bool(stops))
        # An agent that was never counted on subjects may still be replayed.
        scored = [x for x in players if not (counted and held) or x.policy.counted]
        deviations = errors.deviations_to_plot(deviations) if plot else deviations
        config = config_named(source, problem)
        found = comparison.compared(config, scored, request, effort, stops, deviations, progress)
        rows = found.results
        if held:
            scores = {row["agent"]: row for row in rows}
            rows = [scores.get(x.name, {"agent": x.name, "details": x.details}) for x in players]
            for row, agent in zip(rows, players, strict=True):
                progress(f"replaying {agent.name}", 0)
                row["replay"] = replayed(problem, agent, held, episodes, seed)
        if plot:
            from aht_gym._utils.figures import save_figure

            save_figure(found.plot(), plot)
    perturbed = {"table_error": found.table_error} if found.table_error else {}
    by_the_model_alone = problem.model.cross_validation and not counted
    if json:
        if by_the_model_alone:
            note(MODEL_ALONE)
        print_json(heading(problem, source) | {"results": rows, "bounds": found.bounds} | perturbed)
        return
    if counted:
        say(headline(problem, source))
        for agent in scored:
            print_cross_validation(agent.policy.counted or {})
    else:
        say(f"{source}: {kind.report.heading(problem, rows)}")
        if by_the_model_alone:
            say(MODEL_ALONE)
        print_blocks(kind.report.results(problem, rows, found.bounds or {}))
    if perturbed:
        print_blocks(errors.report(found.table_error))
    if replay:
        print_replay(problem, rows, by_the_model=not counted)
