"""What the leaderboard runs: the suite under the benchmark's protocol, and problems beyond it."""

from pathlib import Path
from typing import Any

from aht_agents.studies import protocol
from aht_agents.studies.sweeps.cells import FLOOR, Cell
from aht_agents.studies.sweeps.spec import grid_cells
from aht_gym import Problem, catalog, load_problem, save_model
from aht_gym.bounds.error_floors import has_induction
from aht_gym.kinds.fixed_horizon.planner import OPTIMAL_HYPOTHESES
from aht_gym.problems.base import BaseProblem

LEARNER, STOCK, STOCK_STEPS = "auto", "stock-ppo", 1_000_000
SEEDS = (0, 1, 2)
SEEDED = ("two-sensor-stop", "four-sensor-stop", "four-sensor-costs", "gaussian-medium")
"""The sequential problems that get every seed."""


def planner_for(problem: BaseProblem) -> list[str]:
    if problem.model.shape[0] <= OPTIMAL_HYPOTHESES:
        return ["optimal"]
    return ["planner"] if isinstance(problem, Problem) and has_induction(problem) else []


def other_grids(folder: Path) -> list[dict[str, Any]]:
    """Other horizons, and models that the learner was not designed on."""
    search = folder / "search-28.json"
    save_model(catalog.anomaly_search(28, 0.92, 0.72), search, overwrite=True)
    large = {"hypotheses": 16, "experiments": 12, "outcomes": 3, "seed": 31}
    return [
        {"problems": ["four-sensor"], "horizons": [100, 500], "precision": 0.03},
        {"problems": [{"seed": 6}, {"seed": 7}], "precision": 0.1},
        {"problems": [str(search)], "horizons": [400], "precision": 0.2},
        {"problems": [large], "precision": 0.2},
        {"problems": ["four-sensor"], "horizons": [100, 200], "symmetric": True, "precision": 0.05},
    ]


def all_cells(folder: Path) -> list[Cell]:
    """In the order of their use, so that a run that is cut short still makes a page."""
    fixed, stopping = protocol.problems_of(None), protocol.problems_of(None, sequential=True)
    cells: list[Cell] = []
    for name in fixed + stopping:
        cells += protocol.cells_of(name, [*protocol.baselines_of(name), LEARNER, FLOOR])
    for name in fixed + stopping:
        cells += protocol.cells_of(name, planner_for(load_problem(name)))
    for name in fixed:
        cells += protocol.cells_of(name, [STOCK], steps=STOCK_STEPS, precision=0.3, time_limit=30)
    shared = {"effort": protocol.EFFORT, "against": [], "time_limit": protocol.TIME_LIMIT}
    for grid in other_grids(folder):
        found = grid_cells(agents=[*protocol.REFERENCE_BASELINES, LEARNER], **grid, **shared)
        if (problem := load_problem(found[0].problem)).model.shape[0] <= 6:
            found += grid_cells(agents=planner_for(problem), **grid, **shared)
        cells += found
    for name in (*fixed, *SEEDED):
        cells += protocol.cells_of(name, [LEARNER], seeds=list(SEEDS))
    for grid in other_grids(folder)[:-1]:
        cells += grid_cells(agents=[LEARNER], seeds=list(SEEDS), **grid, **shared)
    return list({cell.key: cell for cell in cells}.values())
