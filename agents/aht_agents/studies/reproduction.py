"""The paper's two figures, with our floor added."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from aht_agents.making import make
from aht_agents.studies.comparison import StageProgress
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.plots import plot_against_horizon
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.data.files.loading import load_problem
from aht_gym.data.files.writing import check_writable, to_csv
from aht_gym.evaluation.evaluate import evaluate
from aht_gym.scoring.results.error_results import Result
from aht_gym.theory import bounds, strong_converse

FIGURES = {"two-sensor": ("ors", "das"), "four-sensor": ("ors", "chernoff", "das-rs", "das")}
_COLUMNS = ("problem", "horizon", "epsilon", "curve", "error_db", "low_db", "high_db", "method")


def reproduce(
    folder: Path,
    horizons: Sequence[int],
    episodes: int,
    seed: int,
    overwrite: bool,
    progress: StageProgress,
) -> list[Path]:
    """Write a PNG and a CSV file for each figure, and return their paths."""
    paths = [folder / f"{name}.{kind}" for name in FIGURES for kind in ("png", "csv")]
    for path in paths:
        check_writable(path, overwrite)
    problems = {
        name: [load_problem(name, horizon=horizon, target=0) for horizon in horizons]
        for name in FIGURES
    }
    for name, agents in FIGURES.items():
        curves: dict[str, list[dict[str, Any]]] = {}
        for k, problem in enumerate(problems[name]):
            progress(name, k / len(horizons))
            points = {
                a: _scored(evaluate(problem, make(a, problem), episodes, seed)) for a in agents
            }
            for curve, point in (points | _floors(problem, episodes, seed)).items():
                place = {"problem": name, "horizon": problem.horizon, "epsilon": problem.epsilon}
                low, high = point.get("error_db_interval", [point["error_db"]] * 2)
                row = place | point | {"curve": curve, "low_db": low, "high_db": high}
                curves.setdefault(curve, []).append(row)
        rows = [row for curve in curves.values() for row in curve]
        write_atomically(folder / f"{name}.csv", to_csv(_COLUMNS, rows))
        scored = {agent: curves.pop(agent) for agent in agents}
        plot_against_horizon(scored, curves, f"{name}, ε = min(0.05, 10/N)", folder / f"{name}.png")
    return paths


def _scored(result: Result) -> dict[str, Any]:
    return {key: getattr(result, key) for key in ("error_db", "error_db_interval", "method")}


def _floors(problem: Problem, episodes: int, seed: int) -> dict[str, dict[str, Any]]:
    """Where the paper has no policy-free strong converse, that of DAS-RS stands in, so named."""
    found = bounds(problem, effort=2)
    points: dict[str, dict[str, Any]] = {
        "floor (backward induction)": {"error_db": found.best_db, "method": "bound"}
    }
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
