"""The paper's two figures, with our floor added."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from aht_agents.making import make
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import one_of
from aht_gym._utils.figures import picture_format, save_figure
from aht_gym._utils.formatting import Row
from aht_gym._utils.plots import plot_against_horizon
from aht_gym._utils.progress import metered
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.evaluation.evaluate import evaluate
from aht_gym.files.loading import load_problem
from aht_gym.files.writing import check_writable, to_csv
from aht_gym.scorecards.floors import floors_of
from aht_gym.simulation.results.error_results import Result
from aht_gym.theory import strong_converse

FIGURES = {"two-sensor": ("ors", "das"), "four-sensor": ("ors", "chernoff", "das-rs", "das")}
_COLUMNS = ("problem", "horizon", "epsilon", "curve", "error_db", "low_db", "high_db", "method")
HORIZONS = (20, *range(50, 501, 50))
EPISODES = 250_000


def plot_the_paper(
    name: str, horizons: Sequence[int] = HORIZONS, episodes: int = EPISODES, seed: int = 0
) -> Figure:
    """Redraw one of the paper's two figures, with our floor added.

    Args:
        name: "two-sensor" or "four-sensor".
        horizons: Of the points.
        episodes, seed: For each point that is not exact.

    Returns:
        The Matplotlib figure.
    """
    return _plot(name, _curves(one_of("figure", name, FIGURES), horizons, episodes, seed))


def reproduce(
    folder: Path, horizons: Sequence[int], episodes: int, seed: int, overwrite: bool, kind: str
) -> list[Path]:
    """Write a picture of this `kind` and a CSV file for each figure, and return their paths."""
    paths = [folder / f"{name}.{suffix}" for name in FIGURES for suffix in (kind, "csv")]
    picture_format(paths[0])
    for path in paths:
        check_writable(path, overwrite)
    for name in FIGURES:
        curves = _curves(name, horizons, episodes, seed)
        rows = [row for curve in curves.values() for row in curve]
        write_atomically(folder / f"{name}.csv", to_csv(_COLUMNS, rows))
        save_figure(_plot(name, curves), folder / f"{name}.{kind}")
    return paths


def _curves(name: str, horizons: Sequence[int], episodes: int, seed: int) -> dict[str, list[Row]]:
    problems = [load_problem(name, horizon=horizon, target=0) for horizon in sorted(horizons)]
    curves: dict[str, list[Row]] = {}
    for problem in metered(name, problems):
        results = {x: evaluate(problem, make(x, problem), episodes, seed) for x in FIGURES[name]}
        points = {agent: _scored(result, results["das"]) for agent, result in results.items()}
        for curve, point in (points | _floors(problem, episodes, seed)).items():
            place = {"problem": name, "horizon": problem.horizon, "epsilon": problem.epsilon}
            low, high = point.get("error_db_interval", [point["error_db"]] * 2)
            row = place | point | {"curve": curve, "agent": curve, "low_db": low, "high_db": high}
            curves.setdefault(curve, []).append(row)
    return curves


def _plot(name: str, curves: Mapping[str, list[Row]]) -> Figure:
    scored = [row for agent in FIGURES[name] for row in curves[agent]]
    floors = [row for curve, rows in curves.items() if curve not in FIGURES[name] for row in rows]
    return plot_against_horizon(scored, floors, f"{name}, ε = min(0.05, 10/N)")


def _scored(result: Result, das: Result) -> Row:
    row = {key: getattr(result, key) for key in ("error_db", "error_db_interval", "method")}
    return row | dict(zip(("vs_das", "vs_das_interval"), result.minus(das), strict=True))


def _floors(problem: Problem, episodes: int, seed: int) -> dict[str, Row]:
    """Where the paper has no policy-free strong converse, that of DAS-RS stands in, so named."""
    found = floors_of(problem, effort=2)
    points: dict[str, Row] = {}
    points["floor (backward induction)"] = {"error_db": found.best_db, "method": "bound"}
    strong = strong_converse(problem)
    if strong:
        points["strong converse"] = {"error_db": strong.paper_db, "method": "bound"}
    elif strong := strong_converse(problem, make("das-rs", problem), episodes, seed):
        low, high = strong.best_db_interval
        points["strong converse, das-rs only"] = {
            "error_db": strong.best_db,
            "error_db_interval": (low, high),
            "method": "bound" if low == high else "sampled bound",
        }
    return points | {"weak converse": {"error_db": found.weak_db, "method": "bound"}}
