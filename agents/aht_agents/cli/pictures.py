"""`explain`, `map`, `curves` and `reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    MODEL_ALONE,
    heading,
    note,
    print_json,
    progress_bar,
    say,
)
from aht_agents.cli.problem_flags import SEQUENTIAL_FLAGS, ProblemFlags, Source, with_problem_flags


@with_problem_flags()
def explain(
    flags: ProblemFlags,
    source: Source,
    agents: Annotated[str | None, Option(help="As for compare.")] = None,
    plot: Annotated[Path | None, Option(help="Draw it in this PNG, SVG or PDF file.")] = None,
    episodes: arg.Episodes = None,
    precision: arg.Precision = None,
    time_limit: arg.TimeLimit = None,
    seed: arg.Seed = 0,
    method: arg.Method = "auto",
    stop_at: Annotated[str | None, Option(metavar="P,…", help="As for compare.")] = None,
    true_model: arg.TrueModel = None,
    thresholds: arg.Thresholds = None,
    allow_pickle: arg.AllowPickle = False,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Show which agent wins, what each does, how sure it gets, and where they differ."""
    from aht_agents.studies.explaining.explanation import explained
    from aht_agents.studies.inputs import config_named, usual_agents
    from aht_gym._utils.figures import save_figure
    from aht_gym.files.true_models import true_tables
    from aht_gym.simulation.request import Request

    stops = arg.numbers_in("--stop-at", stop_at) or []
    problem = flags.load(source, (agents or "").split(","), stops)
    tables = true_tables(problem.model, true_model or None, flags.table_options())
    request = Request(method, episodes, seed, precision, time_limit, true_tables=tables)
    if plot:
        arg.check_picture(plot, force)
    with progress_bar():
        names = usual_agents(problem) if agents is None else agents
        players = arg.agents_from(names, problem, allow_pickle, thresholds, bool(stops))
        found = explained(config_named(source, problem), players, request, stops)
    if plot:
        save_figure(found.plot(), plot)
    if problem.model.cross_validation:
        note(MODEL_ALONE)
    if json:
        print_json(
            heading(problem, source) | {"episodes": found.episodes, "results": found.results}
        )
    else:
        say(f"{source}: {found.heading}; {found.episodes:,} episodes\n\n{found}")


@with_problem_flags(*SEQUENTIAL_FLAGS)
def policy_map(
    flags: ProblemFlags,
    source: Source,
    out: Annotated[Path, Option(help="The PNG, SVG or PDF file to write.")],
    agents: arg.Agents = "das",
    step: Annotated[int | None, Option(help="After how many experiments. [default: half]")] = None,
    allow_pickle: arg.AllowPickle = False,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Draw which experiment agents pick at each belief, and the beliefs that they visit."""
    from aht_agents.studies.inputs import config_named
    from aht_agents.studies.policy_map import plot_policy_map
    from aht_gym._utils.figures import save_figure
    from aht_gym.core.problems.fixed_horizon import fixed_only

    problem = fixed_only(flags.load(source), "The command map")
    arg.check_picture(out, force)
    players = arg.agents_from(agents, problem, allow_pickle, None, stopped=False)
    save_figure(plot_policy_map(config_named(source, problem), players, step), out)
    _report([out], json)


def curves(
    runs: Annotated[list[Path], Argument(help="Run folders of one problem, such as its seeds.")],
    out: Annotated[Path, Option(help="The PNG, SVG or PDF file to write.")],
    baselines: Annotated[
        str | None, Option(help="Agents to draw as lines. [default: the best greedy one, and das]")
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Draw learning curves, with their spread over seeds."""
    from aht_agents.studies.curves import plot_learning_curves

    with progress_bar():
        plot_learning_curves(
            runs, out, overwrite=force, baselines=arg.split_names(baselines) if baselines else None
        )
    _report([out], json)


def reproduce(
    out: Annotated[Path, Option(help="The folder to write to.")],
    horizons: Annotated[
        str, Option(help="Separated by commas.")
    ] = "20,50,100,150,200,250,300,350,400,450,500",
    episodes: Annotated[int, Option(help="For each point that is not exact.")] = 250_000,
    seed: arg.Seed = 0,
    plots: arg.Plots = "png",
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Redraw the paper's two figures, as pictures and CSV."""
    from aht_agents.studies import reproduction
    from aht_gym._utils.errors import whole_number
    from aht_gym._utils.limits import HORIZON

    numbers = arg.numbers_in("--horizons", horizons) or ()
    lengths = sorted({whole_number("A horizon", x, 1, HORIZON) for x in numbers})
    with progress_bar():
        paths = reproduction.reproduce(out, lengths, episodes, seed, force, plots.lower())
    _report(paths, json)


def _report(paths: list[Path], json: bool) -> None:
    if json:
        print_json({"files": list(map(str, paths))})
    else:
        say(f"Saved {', '.join(map(str, paths))}.")
