"""`compare`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from aht_agents.cli.replays import held_out_from, print_cross_validation, print_replay, replayed

if TYPE_CHECKING:
    from aht_agents.agent import Agent
    from aht_gym._utils.formatting import Row
    from aht_gym.core.problems.base import BaseProblem
    from aht_gym.tables.fitting.held_out import HeldOut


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
    from aht_agents.making import make_selector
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
    if stops and (replay or thresholds):
        raise InputError("--stop-at sets the stop, so it cannot go with --replay or --thresholds.")
    problem = flags.load(source, (agents or "").split(","), stops)
    kind = kind_of(problem)
    reading = replace(flags.table_options(), smoothing=0.0, keep=(), ignore=(), prior_column=None)
    tables = true_tables(problem.model, true_model or None, reading)
    request = Request(method, episodes, seed, precision, time_limit, true_tables=tables)
    deviations = arg.numbers_in("--table-error", table_error) or []
    check_effort(effort)
    if plot:
        arg.check_picture(plot, force)
    held = held_out_from(problem, replay, label, flags.encoding)
    if needs_counts(problem, request):
        if plot or deviations or stops:
            raise InputError(
                "A plot, --stop-at and --table-error show the model's own figures. Pass --method "
                "model."
            )
        with progress_bar():
            players = arg.agents_from(
                agents or counted_agent(problem), problem, allow_pickle, thresholds
            )
            rows = [_counted_row(problem, agent, held, seed) for agent in players]
        if json:
            print_json(heading(problem, source) | {"results": rows, "bounds": None})
        else:
            _print_counted(problem, source, rows, players)
        return
    for caution in () if is_built_in(problem) else kind.report.cautions(problem):
        note(f"Warning: {caution}")
    with progress_bar() as progress:
        names = kind.default_agents(problem) if agents is None else agents
        if stops:
            players = [make_selector(x, problem, allow_pickle) for x in arg.split_names(names)]
        else:
            players = arg.agents_from(names, problem, allow_pickle, thresholds)
        deviations = errors.deviations_to_plot(deviations) if plot else deviations
        config = config_named(source, problem)
        found = comparison.compared(config, players, request, effort, stops, deviations, progress)
        rows = found.results
        if held:
            for row, agent in zip(rows, players, strict=True):
                progress(f"replaying {agent.name}", 0)
                row["replay"] = replayed(problem, agent, held, episodes, seed)
        if plot:
            from aht_gym._utils.figures import save_figure

            save_figure(found.plot(), plot)
    perturbed = found.table_error
    if json and problem.model.cross_validation:
        note(MODEL_ALONE)
    if json:
        print_json(
            heading(problem, source)
            | {"results": rows, "bounds": found.bounds}
            | ({"table_error": perturbed} if perturbed else {})
        )
        return
    say(f"{source}: {kind.report.heading(problem, rows)}")
    if problem.model.cross_validation:
        say(MODEL_ALONE)
    print_blocks(kind.report.results(problem, rows, found.bounds or {}))
    if perturbed:
        print_blocks(errors.report(perturbed))
    if replay:
        print_replay(problem, rows)


def _counted_row(
    problem: "BaseProblem", agent: "Agent", held: "HeldOut | None", seed: int
) -> "Row":
    """What was counted on subjects: by cross-validation, on held-out rows, or both."""
    from aht_gym.simulation.results.counted_results import counted_result

    row = {"agent": agent.name, "details": agent.details}
    if agent.policy.counted or not held:
        row |= counted_result(problem, agent.policy.counted).to_dict()
    return row | ({"replay": replayed(problem, agent, held, None, seed)} if held else {})


def _print_counted(
    problem: "BaseProblem", source: str, rows: "list[Row]", agents: "Sequence[Agent]"
) -> None:
    say(headline(problem, source))
    for counts in filter(None, (agent.policy.counted for agent in agents)):
        print_cross_validation(counts)
    if "replay" in rows[0]:
        print_replay(problem, rows, by_the_model=False)
