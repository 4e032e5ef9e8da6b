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
from aht_agents.cli.replays import held_out_from, print_replay, replayed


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
    from aht_agents.studies import comparison
    from aht_agents.studies import table_error as errors
    from aht_gym._utils.errors import InputError, number_between
    from aht_gym.bounds.common.effort import check_effort
    from aht_gym.data.files.true_models import true_tables
    from aht_gym.kinds.table import kind_of
    from aht_gym.scoring.request import Request

    problem = flags.load(source, stored=(agents or "").split(","))
    kind = kind_of(problem)
    tables = true_tables(problem.model, true_model or None)
    request = Request(method, episodes, seed, precision, time_limit, true_tables=tables)
    deviations = [
        number_between("--table-error", x, 0, 0.5)
        for x in arg.numbers_in("--table-error", table_error) or ()
    ]
    if deviations and (true_model or precision):
        raise InputError("--table-error draws its own true models, and takes no --precision.")
    check_effort(effort)
    if plot:
        arg.check_picture(plot, force)
    held = held_out_from(problem, replay, label, flags.encoding)
    for caution in kind.report.cautions(problem):
        note(f"Warning: {caution}")
    with progress_bar() as progress:
        scorer = comparison.Scorer(problem, request, progress)
        names = kind.default_agents(problem) if agents is None else agents
        players = arg.agents_from(names, problem, allow_pickle, thresholds)
        report = comparison.compare(scorer, players, effort)
        rows = report["results"]
        floors = report["bounds"]
        further = (
            comparison.on_variants(problem, players, request) if plot and not deviations else []
        )
        deviations = errors.deviations_to_plot(deviations) if plot else deviations
        perturbed = []
        for agent in players if deviations else ():
            progress(agent.name, 0)
            perturbed += errors.under_table_error(problem, agent, deviations, request)
        if held:
            for row, agent in zip(rows, players, strict=True):
                progress(f"replaying {agent.name}", 0)
                row["replay"] = replayed(problem, agent, held, episodes, seed)
    if plot and perturbed:
        errors.plot(perturbed, headline(problem, source), plot)
    elif plot:
        kind.report.plot(problem, rows + further, floors, headline(problem, source), plot)
    if json and problem.model.cross_validation:
        note(MODEL_ALONE)
    if json:
        print_json(
            heading(problem, source) | report | ({"table_error": perturbed} if perturbed else {})
        )
        return
    say(headline(problem, source))
    print_blocks(kind.report.results(problem, rows, floors))
    if problem.model.cross_validation:
        say(MODEL_ALONE)
    if perturbed:
        print_blocks(errors.report(perturbed))
    if replay:
        print_replay(problem, rows)
