"""`plan`."""

from typing import Annotated

from typer import Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    INDEPENDENCE,
    MODEL_ALONE,
    heading,
    note,
    print_json,
    print_table,
    progress_bar,
    say,
)
from aht_agents.cli.problem_flags import SEQUENTIAL_FLAGS, ProblemFlags, Source, with_problem_flags

_TO_COUNT = (
    "To count a horizon N, run `fit --subjects --horizon N` with this target, or --symmetric."
)


@with_problem_flags("horizon", *SEQUENTIAL_FLAGS)
def plan(
    flags: ProblemFlags,
    source: Source,
    max_error: Annotated[
        float,
        Option(
            "--max-error",
            "--goal",
            help="The error to reach at a fixed horizon, φ or γ, such as 1e-6. (In other "
            "commands, --max-error poses the sequential problem.)",
        ),
    ],
    agents: Annotated[str, Option(help="Baselines, separated by commas.")] = "ors,das-rs,das",
    episodes: arg.Episodes = None,
    precision: arg.Precision = None,
    time_limit: arg.TimeLimit = None,
    seed: arg.Seed = 0,
    method: arg.Method = "auto",
    effort: arg.Effort = 1.0,
    horizon: Annotated[int, Option(help="The longest horizon to try.")] = 10_000,
    json: arg.Json = False,
) -> None:
    """Find how many experiments a given error takes."""
    from aht_agents.making import BASELINES
    from aht_agents.pretrained import NAME as PRETRAINED
    from aht_agents.studies.horizons import HorizonSearch
    from aht_gym._utils.errors import InputError, one_of
    from aht_gym.bounds.common.effort import check_effort
    from aht_gym.core.problems.fixed_horizon import fixed_only
    from aht_gym.simulation.request import Request, check_episodes
    from aht_gym.simulation.results.counted_results import needs_counts

    problem = fixed_only(flags.load(source), "The command plan")
    names = [
        one_of("baseline (a run is for one horizon only)", name, (*BASELINES, PRETRAINED))
        for name in arg.split_names(agents)
    ]
    check_episodes(problem, episodes)
    request = Request(method, episodes, seed, precision, time_limit)
    if needs_counts(problem, request):
        raise InputError(
            "This is a model of subjects, whose own figures can be many times too good. "
            f"{_TO_COUNT} To plan by the model anyway, pass --method model."
        )
    search = HorizonSearch(problem, max_error, horizon, flags.epsilon)
    rows: list[dict] = []
    with progress_bar() as progress:
        progress("floor", 0)
        least = search.floor(check_effort(effort))
        for name in names:
            progress(name, (len(rows) + 1) / (len(names) + 1))
            rows.append(search.for_agent(name, least, request))
        limit = search.data_limit
        if limit and not all(row["horizon"] for row in rows):
            limit = limit | {"more_rows": search.more_rows()}
    of_subjects = bool(problem.model.cross_validation)
    caution = f"{MODEL_ALONE} {_TO_COUNT}" if of_subjects else INDEPENDENCE
    if json:
        note(caution)
        head = heading(problem, source)["problem"] | {"horizon": horizon, "epsilon": flags.epsilon}
        print_json(
            {"problem": head, "max_error": max_error, "floor_horizon": least, "results": rows}
            | ({"model_alone": True} if of_subjects else {})
            | ({"data_limit": limit} if limit else {})
        )
        return
    say(f"{source}: experiments needed for an error of at most {max_error:g}")
    out_of_reach = "none" if limit else f"over {horizon:,}"
    print_table(
        ["agent", "horizon", "ε", "ψ", "error", "dB", "95% interval"],
        [_cells(row, out_of_reach, of_subjects) for row in rows],
    )
    if limit:
        _say_limit(limit)
        say(f"Even if the table were known, no policy could do it with fewer than {least:,}.")
    else:
        say(f"\nNo policy can do it with fewer than {least:,}.")
    say(caution)


def _cells(row: dict, out_of_reach: str, of_subjects: bool) -> list[str]:
    from aht_gym._utils.formatting import error_cells

    if not row["horizon"]:
        return [row["agent"], out_of_reach, "", "", "", "", ""]
    errors = error_cells(row)
    if of_subjects:
        errors = [cell.replace("exact", "model alone") for cell in errors]
    horizon = f"{row['horizon']:,}"
    return [row["agent"], horizon, f"{row['epsilon']:.4g}", f"{row['psi']:.4f}", *errors]


def _say_limit(limit: dict) -> None:
    from aht_gym._utils.formatting import interval

    figure = f"{limit['error_db']:.1f} dB {interval(limit['error_db_interval'], '.1f')}"
    verdict = (
        "" if limit["reachable"] else " No horizon can reach the goal with so uncertain a table."
    )
    say(f"\nEndless readings would bring the error to {figure}, and no lower.{verdict}")
    rows = limit.get("more_rows")
    if rows is not None:
        many = (
            f"About {rows:,} more rows of each label" if rows < 1e18 else "No likely number of rows"
        )
        say(f"{many} would bring it within reach, if they were like these.")
