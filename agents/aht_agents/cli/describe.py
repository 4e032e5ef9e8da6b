"""`list` and `describe`."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    MODEL_ALONE,
    heading,
    headline,
    note,
    print_blocks,
    print_json,
    print_table,
    progress_bar,
    say,
)
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags

if TYPE_CHECKING:
    from aht_gym.core.models.model import Model

_MOST_SHOWN = 24
_MOST_NAMED = 100
_MOST_OUTCOMES = 6


def list_problems(json: arg.Json = False) -> None:
    """Show the built-in problems and agents, and those that plugins have registered."""
    from aht_agents.making import BASELINES, SEQUENTIAL_BASELINES
    from aht_gym.catalog.entries import BUILT_IN, ENTRIES, EVERY_ENTRY
    from aht_gym.catalog.ids import dense_id
    from aht_gym.files.loading import AIMS
    from aht_gym.registration import registered_agents

    registered = {"agents": list(registered_agents())}
    registered["problems"] = [name for name in EVERY_ENTRY if name not in BUILT_IN]
    rows = [
        {"name": name, "env_id": entry.env_id, "dense_id": dense_id(entry.env_id)}
        | dict(zip(("hypotheses", "experiments", "outcomes"), entry.build().shape, strict=True))
        | {"horizon": entry.settings["horizon"], "symmetric": entry.settings["target"] is None}
        for name, entry in ENTRIES.items()
    ]
    stopping: list[dict[str, object]] = [
        {"name": name, "env_id": entry.env_id, "dense_id": dense_id(entry.env_id)}
        | {key: entry.settings.get(key) for key in AIMS}
        for name, entry in BUILT_IN.items()
        if name not in ENTRIES
    ]
    if json:
        sequential = {"sequential_problems": stopping, "sequential_agents": SEQUENTIAL_BASELINES}
        print_json({"problems": rows, "agents": BASELINES, **sequential, "registered": registered})
        return
    keys = ("name", "dense_id", "hypotheses", "experiments", "outcomes", "horizon")
    print_table(
        ["problem", "dense env id", "M", "U", "Y", "N", "kind"],
        ([*(str(row[key]) for key in keys), "P2" if row["symmetric"] else "P1"] for row in rows),
        text_columns=2,
    )
    say("\nM hypotheses, U experiments, Y outcomes, horizon N. P1 has one target; P2 is symmetric.")
    say(f"Agents: {', '.join(BASELINES)}; and pretrained.\n")
    cells = []
    for row in stopping:
        (key,) = (key for key in AIMS if row[key] is not None)
        aim = f"{key} by class" if isinstance(row[key], dict) else f"{key} {row[key]}"
        cells.append([str(row["name"]), str(row["dense_id"]), aim])
    print_table(["sequential problem", "dense env id", "aim"], cells, text_columns=2)
    say(f"\nAgents: {', '.join(SEQUENTIAL_BASELINES)}; and pretrained.\n")
    say("Train on the dense ids: they pay at every step. Each has a plain twin that pays only the")
    say("problem's own loss. Its id lacks -Dense, and ends in -v2, or in -v0 if it is sequential.")
    for what, names in registered.items():
        if names:
            say(f"Registered {what}: {', '.join(names)}.")


@with_problem_flags()
def describe(
    flags: ProblemFlags,
    source: Source,
    effort: arg.Effort = 0.1,
    method: Annotated[
        str, Option(help="On a model of subjects, model adds the model's own figures.")
    ] = "auto",
    json: arg.Json = False,
) -> None:
    """Show what was read, and the problem's divergences, max-min game, thresholds and floors."""
    from aht_agents.cli.replays import NOT_COUNTED, counted_claim
    from aht_gym.files.loading import open_source
    from aht_gym.files.model_file import to_document
    from aht_gym.scorecards.counted_rules import counts_for
    from aht_gym.scorecards.floors import floors_of, is_built_in
    from aht_gym.scorecards.table import kind_of
    from aht_gym.simulation.request import Request
    from aht_gym.simulation.results.counted_results import needs_counts

    problem = flags.load(source)
    model = problem.model
    with warnings.catch_warnings(action="ignore"):  # loading has given them
        stated = open_source(source, flags.table_options())[1]
    costs = problem.costs if problem.stops else stated.get("costs")
    counts = counts_for(problem)
    quantised = {u: {"bins": len(x.readings), "kept": x.kept} for u, x in model.quantised.items()}
    report = kind_of(problem).report
    facts: dict[str, Any] = {"warnings": []}
    floors = None
    if not needs_counts(problem, Request(method)):
        with progress_bar() as progress:
            progress("proving the floor", 0)
            floors = asdict(floors_of(problem, effort))
            facts = report.facts(problem)
    for warning in () if is_built_in(problem) else facts["warnings"]:
        note(f"Warning: {warning}")
    if json:
        read = {"layout": stated.get("layout"), "costs": costs, "counted": counts}
        rest = {"bounds": floors, "quantised": quantised}
        print_json(heading(problem, source) | read | {"model": to_document(model)} | facts | rest)
        return
    say(headline(problem, source))
    if "layout" in stated:
        say(f"Read as {stated['layout']}.")
        say("If a hypothesis or an experiment below is none, pass --ignore NAME.")
    _print_model(model, costs if len(costs or ()) == len(model.experiments) else None)
    if quantised:
        name, worst = min(quantised.items(), key=lambda item: item[1]["kept"])
        say(
            f"Readings are cut into bins, which lose at most {1 - worst['kept']:.3%} of a "
            f"divergence ({name}, in {worst['bins']} bins). Scores and floors are those of "
            "the quantised problem."
        )
    if model.cross_validation:
        say(f"{counts['agent']}, counted on {counted_claim(counts)}" if counts else NOT_COUNTED)
        say(MODEL_ALONE if floors else "--method model adds the model's own figures.")
    if floors:
        print_blocks(report.describe(problem, facts, floors))


def _print_model(model: "Model", costs: Sequence[float] | None) -> None:
    from aht_gym._utils.errors import listing
    from aht_gym._utils.formatting import percent

    hypotheses, experiments, outcomes = model.shape
    classes = f" in {len(model.labels)} classes" if model.has_classes else ""
    say(f"{hypotheses} hypotheses{classes}, {experiments} experiments, {outcomes} outcomes\n")
    shares = zip(model.labels[:_MOST_SHOWN], model.class_prior, strict=False)
    print_table(
        ["class" if classes else "hypothesis", "prior"], ([x, percent(p, 1)] for x, p in shares)
    )
    say()
    rows = []
    for u, name in enumerate(model.experiments[:_MOST_SHOWN]):
        own = model.possible_outcomes(u)
        shown = " / ".join(own[:_MOST_OUTCOMES]) + " / …" * (len(own) > _MOST_OUTCOMES)
        uses = model.max_uses[u] if model.max_uses else None
        done = {None: "any number of times", 1: "once"}.get(uses, f"up to {uses} times")
        shown = f"a number, in {len(own)} bins" if name in model.bins else shown
        rows.append([name, shown, done, f"{costs[u] if costs else 1:g}"])
    print_table(["experiment", "outcomes", "may be done", "cost"], rows, text_columns=3)
    for what, names in (("hypotheses", model.labels), ("experiments", model.experiments)):
        if rest := names[_MOST_SHOWN:]:
            say(f"The other {what}: {listing(rest, _MOST_NAMED)}. --json has them in full.")
    say()
