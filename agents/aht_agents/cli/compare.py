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
    from aht_gym.data.fitting.held_out import HeldOut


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
    from aht_gym.scoring.results.counted_results import needs_counts
    from aht_gym.subjects.counted_rules import counted_agent

    problem = flags.load(source, stored=(agents or "").split(","))
    kind = kind_of(problem)
    reading = replace(flags.table_options(), smoothing=0.0, keep=(), ignore=(), prior_column=None)
    tables = true_tables(problem.model, true_model or None, reading)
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
    if needs_counts(problem, request):
        if plot or deviations:
            raise InputError(
                "A plot and --table-error show the model's own figures. Pass --method model."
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
    if problem.model.cross_validation:
        say(MODEL_ALONE)
    print_blocks(kind.report.results(problem, rows, floors))
    if perturbed:
        print_blocks(errors.report(perturbed))
    if replay:
        print_replay(problem, rows)


def _counted_row(
    problem: "BaseProblem", agent: "Agent", held: "HeldOut | None", seed: int
) -> "Row":
    """What was counted on subjects: by cross-validation, on held-out rows, or both."""
    from aht_gym.scoring.results.counted_results import counted_result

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
