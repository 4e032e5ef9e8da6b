"""A training run of the evolution strategy: its budget, and its loop."""

import math
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from aht_agents.learning.evolution import PAIRS, Evolution, StoppingEvolution
from aht_agents.learning.keeping import Keeper, Watcher
from aht_agents.stored import runs
from aht_agents.stored.arrays import opened, to_bytes
from aht_agents.stored.runs import Run
from aht_gym.engine.progress import Meter, muted
from aht_gym.problem import Problem
from aht_gym.sequential import AnyProblem, SequentialProblem
from aht_gym.strategies.stopping import rates, shadow_penalty

_MICROSECONDS = 1e8  # of one core, for the search; validation mostly takes a fifth as much
_FEWEST_ROUNDS, _MOST_ROUNDS = 32, 120


def evolution_settings(problem: AnyProblem) -> tuple[int, dict[str, Any]]:
    """The budget of simulated steps, and the episodes of each trial and each validation."""
    hypotheses, experiments, outcomes = problem.model.shape
    cost = 0.3 + 0.015 * hypotheses + experiments * outcomes * (0.005 + 0.0001 * hypotheses)
    length, stops = _length(problem), isinstance(problem, SequentialProblem)
    episodes = _MICROSECONDS / (cost * length)
    block = int(min(max(episodes / (2 * PAIRS * 60), 128), 2048 if stops else 512))
    rounds = int(min(max(episodes / (2 * PAIRS * block), _FEWEST_ROUNDS), _MOST_ROUNDS))
    truths = hypotheses if isinstance(problem, SequentialProblem) else len(problem.declarable)
    # A few hundred episodes a truth can leave a rare error in doubt by 10 dB: too much to rank by.
    fewest = 256 if stops else min(max(2**17 // truths, 256), 2048)
    validation = int(min(max(episodes / 25 / truths, fewest), 16_384))
    return rounds * 2 * PAIRS * block * length, {"block": block, "validation": validation}


def _length(problem: AnyProblem) -> int:
    """Of an episode. A sequential one's is a guess, so its run counts steps only roughly."""
    if isinstance(problem, Problem):
        return problem.horizon
    rate = float(problem.model.prior @ rates(problem))
    nats = math.log(max(shadow_penalty(problem) * rate, 1)) + 3 * math.log(problem.model.shape[0])
    return min(math.ceil(nats / rate / min(problem.costs)), problem.horizon)


def evolve(run: Run, folder: Path, watcher: Watcher | None) -> None:
    problem, block = run.problem, run.settings["block"]
    if isinstance(problem, SequentialProblem):
        search: Evolution = StoppingEvolution(problem, run.seed, block)
    else:
        search = Evolution([problem], run.seed, block)
    keeper, done = Keeper(run, folder, run.settings["validation"], validations=4), run.steps_done
    if run.history:
        with opened(folder / runs.SEARCH, "a checkpoint") as arrays:
            search.state = {key: arrays[key].reshape(x.shape) for key, x in search.state.items()}
    with threadpool_limits(1, user_api="blas"), muted(but=Meter("", 1)):
        while True:
            if not run.history or keeper.is_due(done):
                policy = search.finished()
                search.heed(result := keeper.score(policy))
                keeper.keep(policy, result, done, {runs.SEARCH: to_bytes(search.state)}, {})
            if watcher:
                watcher(run, done)
            if run.finished:
                return
            search.step(done / run.steps)
            done += 2 * PAIRS * block * _length(problem)
