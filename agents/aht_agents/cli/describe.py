"""`list` and `describe`."""

from dataclasses import asdict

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
    quantised_report,
    say,
    say_quantised,
)
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags


def list_problems(json: arg.Json = False) -> None:
    """Show the built-in problems and agents, and those that plugins have registered."""
    from aht_agents.making import BASELINES, SEQUENTIAL_BASELINES
    from aht_gym.catalog import BUILT_IN, ENTRIES, EVERY_ENTRY
    from aht_gym.registration import registered_agents

    registered = {"agents": list(registered_agents())}
    registered["problems"] = [name for name in EVERY_ENTRY if name not in BUILT_IN]
    rows = [
        {"name": name, "env_id": entry.env_id}
        | dict(zip(("hypotheses", "experiments", "outcomes"), entry.build().shape, strict=True))
        | {"horizon": entry.settings["horizon"], "symmetric": entry.settings["target"] is None}
        for name, entry in ENTRIES.items()
    ]
    stopping = [
        {"name": name, "env_id": entry.env_id}
        | {key: entry.settings.get(key) for key in ("penalty", "budget", "max_error")}
        for name, entry in BUILT_IN.items()
        if name not in ENTRIES
    ]
    if json:
        sequential = {"sequential_problems": stopping, "sequential_agents": SEQUENTIAL_BASELINES}
        print_json({"problems": rows, "agents": BASELINES, **sequential, "registered": registered})
        return
    print_table(
        ["problem", "env id", "M", "U", "Y", "N", "kind"],
        ([*map(str, list(row.values())[:-1]), "P2" if row["symmetric"] else "P1"] for row in rows),
        text_columns=2,
    )
    say("\nM hypotheses, U experiments, Y outcomes, horizon N. P1 has one target; P2 is symmetric.")
    say(f"Agents: {', '.join(BASELINES)}.\n")
    cells = (["" if value is None else str(value) for value in row.values()] for row in stopping)
    print_table(
        ["sequential problem", "env id", "penalty", "budget", "max error"], cells, text_columns=2
    )
    say(f"\nAgents: {', '.join(SEQUENTIAL_BASELINES)}.")
    for what, names in registered.items():
        if names:
            say(f"Registered {what}: {', '.join(names)}.")


@with_problem_flags()
def describe(
    flags: ProblemFlags, source: Source, effort: arg.Effort = 1.0, json: arg.Json = False
) -> None:
    """Show a problem's divergences, max-min game, thresholds and lower bounds."""
    from aht_gym.data.files.model_file import to_document
    from aht_gym.kinds.table import kind_of
    from aht_gym.theory import bounds

    problem = flags.load(source)
    model = problem.model
    report = kind_of(problem).report
    with progress_bar():
        floors = asdict(bounds(problem, effort))
        facts = report.facts(problem)
    for warning in facts["warnings"]:
        note(f"Warning: {warning}")
    if json:
        rest = {"bounds": floors, "quantised": quantised_report(model)}
        print_json(heading(problem, source) | {"model": to_document(model)} | facts | rest)
        return
    say(headline(problem, source))
    classes = f" in {len(model.labels)} classes" if model.has_classes else ""
    say(
        "{} hypotheses{}, {} experiments, {} outcomes".format(
            model.shape[0], classes, *model.shape[1:]
        )
    )
    say_quantised(model)
    print_blocks(report.describe(problem, facts, floors))
    if model.cross_validation:
        say(MODEL_ALONE)
