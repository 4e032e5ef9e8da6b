"""`plan`."""

from typing import Annotated

from typer import Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    error_cells,
    print_json,
    print_table,
    progress_bar,
    say,
)
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags


@with_problem_flags("horizon")
def plan(
    flags: ProblemFlags,
    source: Source,
    max_error: Annotated[
        float, Option(help="The greatest chance of a wrong declaration, such as 1e-6.")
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
    from aht_agents.baselines import BASELINES
    from aht_agents.studies.comparison import describe_problem
    from aht_agents.studies.horizons import HorizonSearch
    from aht_gym.errors import one_of
    from aht_gym.evaluation.request import Request, check_episodes
    from aht_gym.theory.floors import check_effort

    problem = flags.load(source)
    names = [
        one_of("baseline (a run is for one horizon only)", name, BASELINES)
        for name in arg.split_names(agents)
    ]
    check_episodes(problem, episodes)
    request = Request(method, episodes, seed, precision, time_limit)
    search = HorizonSearch(problem, max_error, horizon, flags.epsilon)
    rows: list[dict] = []
    with progress_bar() as progress:
        progress("floor", 0)
        least = search.floor(check_effort(effort))
        for name in names:
            progress(name, (len(rows) + 1) / (len(names) + 1))
            rows.append(search.for_agent(name, least, request))
    if json:
        heading = describe_problem(problem, source) | {"horizon": horizon, "epsilon": flags.epsilon}
        print_json(
            {"problem": heading, "max_error": max_error, "floor_horizon": least, "results": rows}
        )
        return
    say(f"{source}: experiments needed for an error of at most {max_error:g}")
    print_table(
        ["agent", "horizon", "ε", "error", "dB", "95% interval"],
        (
            [
                row["agent"],
                f"{row['horizon']:,}",
                f"{row['epsilon']:.4g}",
                *error_cells(row),
            ]
            if row["horizon"]
            else [row["agent"], f"over {horizon:,}", "", "", "", ""]
            for row in rows
        ),
    )
    say(f"\nNo policy can do it with fewer than {least:,}.")
