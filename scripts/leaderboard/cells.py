"""What the leaderboard runs: the baselines and the learners, under the protocol."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from aht_agents import pretrained
from aht_agents.stored.runs import SCRATCH
from aht_agents.studies import bench_rules
from aht_agents.studies.sweeps.cells import Cell
from aht_gym import load_problem
from aht_gym._utils.digests import source_digest
from aht_gym.bounds.common.exact_optimum import needs_enumeration
from aht_gym.bounds.common.outcome_sets import can_enumerate
from aht_gym.bounds.fixed_horizon.planner import OPTIMAL_HYPOTHESES
from aht_gym.bounds.sequential.budget_optimum import is_dense

sys.path.append(str(Path(__file__).parents[1] / "examples"))  # for the factories

SEEDS = [0, 1, 2]
SUITES = bench_rules.suites()
FIXED = SUITES["fixed horizon"]
SEQUENTIAL = SUITES["sequential"]
SINGLE_USE = SUITES["single-use"]
EASY = bench_rules.problems_of("easy")


class Learner(NamedTuple):
    """`steps` is None for its own default. Its rows go by `agent`, and `algo` trains them."""

    agent: str
    title: str
    track: str
    problems: list[str]
    steps: int | None = None
    algo: str | None = None


TRAIN = Learner("auto", "`train`, from scratch", "model", [*SINGLE_USE, *FIXED, *SEQUENTIAL])
PRETRAINED = Learner(pretrained.NAME, "`pretrained`, on the same families", "model", FIXED)
STOCK = Learner("stock-ppo", "stock PPO", "belief", FIXED, 500_000)
MASKABLE = Learner("maskable_ppo:train", "stock MaskablePPO", "belief", ["cube"], 1_000_000)
SHARED = Learner("shared-ppo", "`shared-ppo`", "belief", [*SINGLE_USE, *FIXED, *SEQUENTIAL])
COUNTS = Learner("counts_ppo:train", "stock PPO on `counts`", "outcomes", EASY, 2_000_000)
JAX = Learner("jax_ppo:train", "JAX PPO", "belief", EASY, 2_000_000)
RECURRENT = Learner("jax_recurrent_ppo:train", "JAX recurrent PPO", "outcomes", EASY, 2_000_000)
MODEL_BASED = Learner("model-based", "`model-based`", "outcomes", FIXED, 2_000_000)
REFUSED = ("anomaly-hard", "group-hard", "location-hard", "coding-hard")
"""The problems on which 100,000 steps are too few for `model-based` to place a threshold."""
BRIEF = Learner(
    "model-based-brief",
    "`model-based`, 100,000 steps",
    "outcomes",
    [name for name in FIXED if name not in REFUSED],
    100_000,
    algo="model-based",
)
LEARNERS = (TRAIN, PRETRAINED, SHARED, STOCK, MODEL_BASED, BRIEF, COUNTS, JAX, RECURRENT, MASKABLE)


def optimal_if_in_reach(name: str) -> list[str]:
    problem = load_problem(name)
    if needs_enumeration(problem):
        return ["optimal"] if can_enumerate(problem) or is_dense(problem) else []
    return ["optimal"] if problem.model.shape[0] <= OPTIMAL_HYPOTHESES else []


def stamped(cells: list[Cell]) -> list[Cell]:
    """With the digest of their code among their settings, and so in their keys."""
    source = {"source": source_digest("aht_agents")}
    return [replace(cell, settings=cell.settings | source) for cell in cells]


def all_cells() -> list[Cell]:
    cells: list[Cell] = []
    for name in (*SINGLE_USE, *FIXED, *SEQUENTIAL):
        cells += stamped(bench_rules.cells_of(name, bench_rules.baselines_of(name)))
        cells += stamped(bench_rules.cells_of(name, optimal_if_in_reach(name)))
    for learner in LEARNERS:
        for name in learner.problems:
            grid = {"seeds": SEEDS, "steps": learner.steps, "warm_start": SCRATCH}
            own = bench_rules.cells_of(name, [learner.algo or learner.agent], **grid)
            cells += stamped([replace(x, label=learner.algo and learner.agent) for x in own])
    return cells
