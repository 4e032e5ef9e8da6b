"""Train a `Controller` by an evolution strategy.

Each round scores mirrored pairs of random changes on common random numbers, and takes one step
along their differences. What it scores is the problem's own objective, at each candidate's own
threshold, so it needs no critic and no shaped reward.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from aht_agents import pretrained
from aht_agents.learning.checkpointing import Watcher
from aht_agents.learning.learner import Learner, Settings
from aht_agents.learning.search_run import run_search
from aht_agents.policies.controller import Controller, blank_arrays
from aht_agents.stored.runs import Run
from aht_agents.validation import episode_microseconds, validation_episodes
from aht_gym._utils.threads import in_threads
from aht_gym.core.beliefs import certain_confidence, deepest_log_belief, prior_confidence
from aht_gym.core.models.model import INFINITE
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.scorecards.base import Score
from aht_gym.scorecards.checking import episode_length
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.estimator import estimate
from aht_gym.simulation.sampling.pilot_runs import TiltedPlay, first_guess
from aht_gym.simulation.scores.stop_tuning import passages

P = TypeVar("P", bound=BaseProblem)
Fitness = Callable[[Policy, int], tuple[float, float]]
"""Scores a candidate on the random numbers of one pair of trials.

It gives the logarithm of the score, and the confidence that the candidate needs to reach it.
"""

_LEARNED = ("controller", "traits", "favours")
_PAIRS = 8  # of mirrored trials in a round
_SPREAD = 0.15  # the first standard deviation of the random changes
_RATE = 0.1  # the first learning rate
_FEWEST_ROUNDS = 32
_MOST_ROUNDS = 120
_PILOT_EVERY = 6  # rounds


class EvolutionLearner(Learner):
    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        """The settings are the episodes of each trial, `block`, and of each validation."""
        # The time of one core to aim at. Where the agent stops, greedy rules leave little to find.
        microseconds = 1.2e7 if problem.stops else 1e8
        episodes = microseconds / episode_microseconds(problem)
        block = int(min(max(episodes / (2 * _PAIRS * 60), 128), 512))
        rounds = int(min(max(episodes / (2 * _PAIRS * block), _FEWEST_ROUNDS), _MOST_ROUNDS))
        steps = rounds * 2 * _PAIRS * block * episode_length(problem)
        return steps, {"block": block, "validation": validation_episodes(problem)}

    def learn(self, run: Run, folder: Path, watcher: Watcher | None) -> None:
        strategy: type[Evolution] = RiskEvolution if run.problem.stops else ErrorEvolution
        search = strategy([run.problem], run.seed, run.settings["block"])
        if run.warm_start and not run.history:
            choice = pretrained.race(run.problem, run.seed, weights_only=True)
            search.start_from(choice["arrays"])
        run_search(search, run, folder, watcher)


class Evolution(ABC, Generic[P]):
    """One controller for all of `problems`, which take turns. Each trial plays `block` episodes.

    `state` is all that a resumed run needs. In it, `square` is the running size of the differences
    within pairs, and `bars` has the confidence that the controller needs on each problem.
    """

    def __init__(self, problems: Sequence[P], seed: int, block: int) -> None:
        self.problems = problems
        self._seed = seed
        self._block = block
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
        self.state: dict[str, np.ndarray] = {
            "mean": np.zeros(len(self._scales)),
            "momentum": np.zeros(len(self._scales)),
            "square": np.zeros(()),
            "rounds": np.zeros(()),
            "bars": np.zeros(len(problems)),
        }

    @abstractmethod
    def _fitness(self, k: int, number: int, random: np.random.Generator) -> Fitness:
        """For round `number`, on the k-th problem."""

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
        problem = self.problems[0]
        episodes = 32 * self._block
        return kind_of(problem).completed(problem, self.policy(), self._seed + 1, episodes=episodes)

    def observe(self, result: Score) -> None:
        """At a fixed horizon, train more on the hypotheses that make more of the error."""
        if isinstance(result, Result):
            errors = np.array([part.error_db for part in result.hypotheses]).clip(min=-3000)
            shares = 10 ** ((errors - errors.max()) / 20)
            self.state["needs"] = shares + shares.mean()

    def step(self, progress: float) -> int:
        """One round, `progress` of the way through. Returns about how many steps it took."""
        state = self.state
        number = int(state["rounds"])
        random = np.random.default_rng([self._seed, number])
        k = number % len(self.problems)
        fitness = self._fitness(k, number, random)
        sigma = _SPREAD * (1 - 0.4 * progress)
        changes = random.standard_normal((_PAIRS, len(self._scales)))
        orthonormal = np.linalg.qr(changes.T * (self._scales > 0)[:, None])[0].T
        changes = orthonormal * math.sqrt(np.count_nonzero(self._scales))

        def trial(job: tuple[int, int]) -> tuple[float, float]:
            pair, sign = job
            policy = self.policy(k, state["mean"] + sign * sigma * self._scales * changes[pair])
            return fitness(policy, pair)

        jobs = [(pair, sign) for pair in range(_PAIRS) for sign in (1, -1)]
        errors, cutoffs = np.array(list(in_threads(trial, jobs, blas=False))).T
        rate = 1.0 if number < len(self.problems) else 0.2
        state["bars"][k] += rate * (np.median(cutoffs) - state["bars"][k])
        differences = errors[::2] - errors[1::2]
        if len(self.problems) > 1:  # so that a problem with a tiny error does not outweigh the rest
            differences /= max(abs(np.median(errors)), 1)
        typical = np.median(np.abs(differences)) + 1e-9
        state["square"] += (typical - state["square"]) * max(0.15, 1 / (number + 1))
        gradient = np.clip(differences / state["square"], -3, 3) @ changes / math.sqrt(_PAIRS) / 1.4
        state["momentum"] += 0.5 * (gradient - state["momentum"])
        state["mean"] -= _RATE * (1 - 0.97 * progress) * self._scales * state["momentum"]
        state["rounds"] += 1
        return 2 * _PAIRS * self._block * episode_length(self.problems[0])


class ErrorEvolution(Evolution[Problem]):
    """At a fixed horizon: the error at each candidate's own threshold, by importance sampling.

    Its `state` also has the sampler's `tilts`, and `needs`, the weights of the truths to train on.
    """

    def __init__(self, problems: Sequence[Problem], seed: int, block: int) -> None:
        super().__init__(problems, seed, block)
        self.state["tilts"] = np.array([first_guess(problem) for problem in problems])
        self.state["needs"] = np.ones(len(problems[0].declarable))

    def _fitness(self, k: int, number: int, random: np.random.Generator) -> Fitness:
        problem = self.problems[k]
        block = self._block
        tilts = self.state["tilts"]
        needs = np.resize(self.state["needs"], len(problem.declarable))
        play = TiltedPlay(problem, (self._seed, Purpose.TRAINING, number))
        truths = random.choice(problem.declarable, _PAIRS, p=needs / needs.sum()).tolist()
        start = prior_confidence(problem)
        visits = number // len(self.problems)
        if visits % _PILOT_EVERY == 0:
            tilt = play.pilot(self.policy(k), truths[0], tilts[k])
            tilts[k] = (tilt + tilts[k]) / 2 if visits else tilt

        def fitness(policy: Policy, pair: int) -> tuple[float, float]:
            values, weights, _ = play.play(policy, truths[pair], tilts[k], [(pair, 0, block)])
            gains = Distribution(values[weights > 0], weights[weights > 0] / block)
            found = estimate(gains, problem.epsilon)
            if found.threshold > INFINITE:  # its error is 0, and a search needs a finite score
                return deepest_log_belief(problem), certain_confidence(problem)
            return found.log_error, found.threshold + start[truths[pair]]

        return fitness


class RiskEvolution(Evolution[SequentialProblem]):
    """Where the agent stops: the risk, at each candidate's best threshold for stopping."""

    def _fitness(self, k: int, number: int, random: np.random.Generator) -> Fitness:
        problem = self.problems[k]

        def fitness(policy: Policy, pair: int) -> tuple[float, float]:
            key = (self._seed, Purpose.TRAINING, number, pair)
            risk, cutoff = passages(problem, policy, key, self._block).least_risk(problem)
            return math.log(max(risk, 1e-300)), cutoff

        return fitness
