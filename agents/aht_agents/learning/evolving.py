"""A training run of the evolution strategy: its budget, and its loop."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from aht_agents.learning.evolution import PAIRS, Evolution
from aht_agents.learning.keeping import Keeper, Watcher
from aht_agents.stored import runs
from aht_agents.stored.arrays import opened, to_bytes
from aht_agents.stored.runs import Run
from aht_gym.problem import Problem

_MICROSECONDS = 1e8  # of one core, for the search; validation takes a fifth as much
_FEWEST_ROUNDS, _MOST_ROUNDS = 32, 120


def evolution_settings(problem: Problem) -> tuple[int, dict[str, Any]]:
    """The budget of simulated steps, and the episodes of each trial and each validation."""
    hypotheses, experiments, outcomes = problem.model.shape
    cost = 0.3 + 0.015 * hypotheses + experiments * outcomes * (0.005 + 0.0001 * hypotheses)
    episodes = _MICROSECONDS / (cost * problem.horizon)
    block = int(min(max(episodes / (2 * PAIRS * 60), 128), 512))
    rounds = int(min(max(episodes / (2 * PAIRS * block), _FEWEST_ROUNDS), _MOST_ROUNDS))
    validation = int(min(max(episodes / 25 / len(problem.declarable), 256), 16_384))
    return rounds * 2 * PAIRS * block * problem.horizon, {"block": block, "validation": validation}


def evolve(run: Run, folder: Path, watcher: Watcher | None) -> None:
    search = Evolution([run.problem], run.seed, run.settings["block"])
    keeper, done = Keeper(run, folder, run.settings["validation"], validations=4), run.steps_done
    if run.history:
        with opened(folder / runs.SEARCH, "a checkpoint") as arrays:
            search.state = {key: arrays[key].reshape(x.shape) for key, x in search.state.items()}
    with threadpool_limits(1, user_api="blas"):
        while True:
            if not run.history or keeper.is_due(done):
                policy = search.policy()
                search.heed(result := keeper.score(policy))
                keeper.keep(policy, result, done, {runs.SEARCH: to_bytes(search.state)}, {})
            if watcher:
                watcher(run, done)
            if run.finished:
                return
            search.step(done / run.steps)
            done += 2 * PAIRS * run.settings["block"] * run.problem.horizon
