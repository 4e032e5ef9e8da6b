"""The paper's two figures, with our floor added."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from aht_agents.making import make
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import one_of
from aht_gym._utils.figures import picture_format, save_figure
from aht_gym._utils.formatting import Row, grouped
from aht_gym._utils.plots import plot_against_horizon
from aht_gym._utils.progress import metered
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.evaluation.evaluate import evaluate
from aht_gym.files.loading import load_problem
from aht_gym.files.writing import check_writable, to_csv
from aht_gym.scorecards.floors import floors_of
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
    return _plot(name, _points(one_of("figure", name, FIGURES), horizons, episodes, seed))


def reproduce(
    folder: Path, horizons: Sequence[int], episodes: int, seed: int, overwrite: bool, kind: str
) -> list[Path]:
    """Write a picture of this `kind` and a CSV file for each figure, and return their paths."""
    paths = [folder / f"{name}.{suffix}" for name in FIGURES for suffix in (kind, "csv")]
    picture_format(paths[0])
    for path in paths:
        check_writable(path, overwrite)
    for name in FIGURES:
        rows = _points(name, horizons, episodes, seed)
        write_atomically(folder / f"{name}.csv", to_csv(_COLUMNS, rows))
        save_figure(_plot(name, rows), folder / f"{name}.{kind}")
    return paths


def _points(name: str, horizons: Sequence[int], episodes: int, seed: int) -> list[Row]:
    """One curve after another."""
    problems = [load_problem(name, horizon=horizon, target=0) for horizon in sorted(horizons)]
    rows = []
    for problem in metered(name, problems):
        results = {x: evaluate(problem, make(x, problem), episodes, seed) for x in FIGURES[name]}
        points = {agent: result.to_dict() for agent, result in results.items()}
        for agent, point in points.items():
            point["vs_das"], point["vs_das_interval"] = results[agent].minus(results["das"])
        for curve, point in (points | _floors(problem, episodes, seed)).items():
            place = {"problem": name, "horizon": problem.horizon, "epsilon": problem.epsilon}
            point["low_db"], point["high_db"] = point["error_db_interval"]
            rows.append(point | place | {"curve": curve, "agent": curve})
    return [row for curve in grouped(rows, lambda row: row["curve"]).values() for row in curve]


def _plot(name: str, rows: Sequence[Row]) -> Figure:
    scored = [row for row in rows if row["curve"] in FIGURES[name]]
    floors = [row for row in rows if row["curve"] not in FIGURES[name]]
    return plot_against_horizon(scored, floors, f"{name}, ε = min(0.05, 10/N)")


def _floors(problem: Problem, episodes: int, seed: int) -> dict[str, Row]:
    """Where the paper has no policy-free strong converse, that of DAS-RS stands in, so named."""
    found = floors_of(problem, effort=2)
    points = {"floor (backward induction)": _bound(found.best_db)}
    if strong := strong_converse(problem):
        points["strong converse"] = _bound(strong.paper_db)
    elif strong := strong_converse(problem, make("das-rs", problem), episodes, seed):
        points["strong converse, das-rs only"] = _bound(strong.best_db, strong.best_db_interval)
    return points | {"weak converse": _bound(found.weak_db)}


def _bound(level: float | None, interval: tuple[float, float] | None = None) -> Row:
    low, high = interval or (level, level)
    method = "bound" if low == high else "sampled bound"
    return {"error_db": level, "error_db_interval": (low, high), "method": method}
