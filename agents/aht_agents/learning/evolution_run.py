"""A training run of the evolution strategy: its budget, and its loop."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from aht_agents.learning.checkpointing import Checkpointer, Watcher
from aht_agents.learning.evolution import Evolution
from aht_agents.stored import runs
from aht_agents.stored.arrays import opened, to_bytes
from aht_agents.stored.runs import Run
from aht_gym.kinds.base import PAIRS
from aht_gym.kinds.table import kind_of
from aht_gym.problems.base import BaseProblem
from aht_gym.runtime.progress import Meter, muted

_MICROSECONDS = 1e8  # of one core, for the search; validation mostly takes a fifth as much
_FEWEST_ROUNDS, _MOST_ROUNDS = 32, 120


def evolution_settings(problem: BaseProblem) -> tuple[int, dict[str, Any]]:
    """The budget of simulated steps, and the episodes of each trial and each validation."""
    hypotheses, experiments, outcomes = problem.model.shape
    cost = 0.3 + 0.015 * hypotheses + experiments * outcomes * (0.005 + 0.0001 * hypotheses)
    length, stops = kind_of(problem).objective([problem], 0, 1).episode_length, problem.stops
    episodes = _MICROSECONDS / (cost * length)
    block = int(min(max(episodes / (2 * PAIRS * 60), 128), 2048 if stops else 512))
    rounds = int(min(max(episodes / (2 * PAIRS * block), _FEWEST_ROUNDS), _MOST_ROUNDS))
    truths = len(problem.declarable)
    # A few hundred episodes a truth can leave a rare error in doubt by 10 dB: too much to rank by.
    fewest = 256 if stops else min(max(2**17 // truths, 256), 2048)
    validation = int(min(max(episodes / 25 / truths, fewest), 16_384))
    return rounds * 2 * PAIRS * block * length, {"block": block, "validation": validation}


def evolve(run: Run, folder: Path, watcher: Watcher | None) -> None:
    problem, block = run.problem, run.settings["block"]
    search = Evolution([problem], run.seed, block)
    checkpointer, done = (
        Checkpointer(run, folder, run.settings["validation"], validations=4),
        run.steps_done,
    )
    if run.history:
        with opened(folder / runs.SEARCH, "a checkpoint") as arrays:
            search.state |= {key: arrays[key].reshape(x.shape) for key, x in search.state.items()}
    with threadpool_limits(1, user_api="blas"), muted(but=Meter("", 1)):
        while True:
            if not run.history or checkpointer.is_due(done):
                policy = search.objective.finished(search.policy())
                search.objective.observe(result := checkpointer.score(policy))
                checkpointer.keep(policy, result, done, {runs.SEARCH: to_bytes(search.state)}, {})
            if watcher:
                watcher(run, done)
            if run.finished:
                return
            search.step(done / run.steps)
            done += 2 * PAIRS * block * search.objective.episode_length
