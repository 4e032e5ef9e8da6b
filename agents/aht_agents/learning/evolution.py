"""Train a `Controller` by an evolution strategy.

Each round scores mirrored pairs of random changes on common random numbers, and takes one step
along their differences. What it scores is the problem's own objective, at each candidate's own
threshold, so there is no critic to go astray and no reward to aim.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from aht_agents import pretrained
from aht_agents.learning.checkpointing import Watcher
from aht_agents.learning.learner import Learner, Settings
from aht_agents.learning.objectives.base import PAIRS, Objective
from aht_agents.learning.objectives.error import ErrorObjective
from aht_agents.learning.objectives.risk import RiskObjective
from aht_agents.learning.search_run import run_search
from aht_agents.policies.controller import Controller, blank_arrays
from aht_agents.stored.runs import Run
from aht_agents.validation import episode_microseconds, validation_episodes
from aht_gym._utils.threads import in_threads
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.scorecards.checking import episode_length

_OBJECTIVES: dict[str, type[Objective]] = {
    "fixed-horizon": ErrorObjective,
    "sequential": RiskObjective,
}
_LEARNED = ("controller", "traits", "favours")
_SPREAD = 0.15  # the first standard deviation of the random changes
_RATE = 0.1  # the first learning rate

_FEWEST_ROUNDS = 32
_MOST_ROUNDS = 120


class EvolutionLearner(Learner):
    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        """The settings are the episodes of each trial, `block`, and of each validation."""
        episodes = _OBJECTIVES[problem.kind].search_microseconds / episode_microseconds(problem)
        block = int(min(max(episodes / (2 * PAIRS * 60), 128), 512))
        rounds = int(min(max(episodes / (2 * PAIRS * block), _FEWEST_ROUNDS), _MOST_ROUNDS))
        steps = rounds * 2 * PAIRS * block * episode_length(problem)
        return steps, {"block": block, "validation": validation_episodes(problem)}

    def learn(self, run: Run, folder: Path, watcher: Watcher | None) -> None:
        search = Evolution([run.problem], run.seed, run.settings["block"])
        if run.warm_start and not run.history:
            choice = pretrained.race(run.problem, run.seed, weights_only=True)
            search.start_from(choice["arrays"])
        run_search(search, run, folder, watcher)


class Evolution:
    """One controller for all of `problems`. `state` is all that a resumed run needs."""

    def __init__(self, problems: Sequence[BaseProblem], seed: int, block: int) -> None:
        self.problems = problems
        self._seed = seed
        self._block = block
        self.objective = _OBJECTIVES[problems[0].kind](problems, seed, block)
        blank = blank_arrays(problems[0])
        self._shapes = {name: blank[name].shape for name in _LEARNED}
        scales = {name: np.ones(shape) for name, shape in self._shapes.items()}
        scales["controller"][:, 1:] = 0.6
        if problems[0].symmetric:
            scales["traits"][:] = 0
        else:
            scales["controller"][2] = 0
        scales["favours"][:] = len(problems) == 1 and not problems[0].symmetric
        self._scales = np.concatenate([scales[name].ravel() for name in _LEARNED])
        self.state = self.objective.state | {
            "mean": np.zeros(len(self._scales)),
            "momentum": np.zeros(len(self._scales)),
            "square": np.zeros(()),
            "rounds": np.zeros(()),
            "bars": np.zeros(len(problems)),
        }
        self.objective.state = self.state

    def policy(self, k: int = 0, point: np.ndarray | None = None) -> Controller:
        point = self.state["mean"] if point is None else point
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(point, ends[:-1]), strict=True)
        arrays = {name: part.reshape(shape).copy() for (name, shape), part in parts}
        arrays["bar"] = np.array(self.state["bars"][k])
        if len(self.problems) > 1:  # they differ in size, and share no hypothesis
            arrays["favours"] = blank_arrays(self.problems[k])["favours"]
        return Controller(self.problems[k], arrays)

    def start_from(self, arrays: Mapping[str, object]) -> None:
        known = blank_arrays(self.problems[0]) | {key: np.array(x) for key, x in arrays.items()}
        self.state["mean"][:] = np.concatenate([known[name].ravel() for name in _LEARNED])
        self.state["bars"][:] = known["bar"]

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.state |= {key: state[key].reshape(x.shape) for key, x in self.state.items()}

    def finished(self) -> Policy:
        return self.objective.finished(self.policy())

    def observe(self, result: object) -> None:
        self.objective.observe(result)

    def step(self, progress: float) -> int:
        """One round, `progress` of the way through. Returns about how many steps it took."""
        state = self.state
        number = int(state["rounds"])
        random = np.random.default_rng([self._seed, number])
        k = number % len(self.problems)
        judge = self.objective.judge(k, self.policy(k), number, random)
        sigma = _SPREAD * (1 - 0.4 * progress)
        changes = random.standard_normal((PAIRS, len(self._scales)))
        orthonormal = np.linalg.qr(changes.T * (self._scales > 0)[:, None])[0].T
        changes = orthonormal * math.sqrt(np.count_nonzero(self._scales))

        def trial(job: tuple[int, int]) -> tuple[float, float]:
            pair, sign = job
            policy = self.policy(k, state["mean"] + sign * sigma * self._scales * changes[pair])
            return judge(policy, pair)

        jobs = [(pair, sign) for pair in range(PAIRS) for sign in (1, -1)]
        errors, cutoffs = np.array(list(in_threads(trial, jobs, blas=False))).T
        pace = 1.0 if number < len(self.problems) else 0.2
        state["bars"][k] += pace * (np.median(cutoffs) - state["bars"][k])
        differences = errors[::2] - errors[1::2]
        if len(self.problems) > 1:  # so that a problem with a tiny error does not outweigh the rest
            differences /= max(abs(np.median(errors)), 1)
        typical = np.median(np.abs(differences)) + 1e-9
        state["square"] += (typical - state["square"]) * max(0.15, 1 / (number + 1))
        gradient = np.clip(differences / state["square"], -3, 3) @ changes / math.sqrt(PAIRS) / 1.4
        state["momentum"] += 0.5 * (gradient - state["momentum"])
        state["mean"] -= _RATE * (1 - 0.97 * progress) * self._scales * state["momentum"]
        state["rounds"] += 1
        return 2 * PAIRS * self._block * episode_length(self.problems[0])
