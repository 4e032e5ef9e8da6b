"""Train a `Controller` by an evolution strategy, on the tilted sampler's estimate of its error.

Each round scores mirrored pairs of random changes on the same luck, and takes one step along
their differences. The estimate is that of the score itself, at each candidate's own threshold, so
there is no critic to go astray and no reward to aim.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aht_agents.stored.controller import Controller, blank_arrays
from aht_gym.engine.beliefs import prior_confidence
from aht_gym.engine.policy import Policy
from aht_gym.engine.streams import Purpose
from aht_gym.engine.threads import in_threads
from aht_gym.evaluation.estimator import estimate
from aht_gym.evaluation.laws import Law
from aht_gym.evaluation.piloting import TiltedPlay, first_guess
from aht_gym.evaluation.stop_tuning import passages, tuned
from aht_gym.problem import Problem
from aht_gym.sequential import SequentialProblem

_LEARNED = ("controller", "traits", "favours")
PAIRS = 8
Judge = Callable[[Controller, int], tuple[float, float]]
"""Of a candidate, on the luck of a pair: the logarithm of its score, and the bar that it needs."""

_SPREAD, _RATE = 0.15, 0.1


class Evolution:
    """One controller for all of `problems`. `state` is all that a resumed run needs."""

    _costs: tuple[float, ...] | None = None

    def __init__(self, problems: Sequence[Problem], seed: int, block: int) -> None:
        self.problems, self._seed, self._block = problems, seed, block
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
        zeros = np.zeros(len(self._scales))
        self.state = {
            "mean": zeros.copy(),
            "momentum": zeros.copy(),
            "square": np.zeros(()),
            "rounds": np.zeros(()),
            "tilts": np.array([first_guess(problem) for problem in problems]),
            "needs": np.ones(len(problems[0].declarable)),
            "bars": np.zeros(len(problems)),
        }

    def policy(self, k: int = 0, point: np.ndarray | None = None) -> Controller:
        point = self.state["mean"] if point is None else point
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(point, ends[:-1]), strict=True)
        arrays = {name: part.reshape(shape).copy() for (name, shape), part in parts}
        arrays["bar"] = np.array(self.state["bars"][k])
        return Controller(self.problems[k], arrays, self._costs)

    def finished(self) -> Policy:
        """The policy as it would be saved."""
        return self.policy()

    def heed(self, result: Any) -> None:
        """Train more on the hypotheses that make more of the error."""
        errors = np.array([part.error_db for part in result.hypotheses]).clip(min=-3000)
        shares = 10 ** ((errors - errors.max()) / 20)
        self.state["needs"] = shares + shares.mean()

    def step(self, progress: float) -> None:
        """One round, `progress` of the way through."""
        state, pairs = self.state, PAIRS
        number = int(state["rounds"])
        random = np.random.default_rng([self._seed, number])
        k = number % len(self.problems)
        judge = self._judge(k, number, random)
        sigma = _SPREAD * (1 - 0.4 * progress)
        changes = random.standard_normal((pairs, len(self._scales)))
        changes = np.linalg.qr(changes.T * (self._scales > 0)[:, None])[0].T * math.sqrt(
            np.count_nonzero(self._scales)
        )

        def trial(job: tuple[int, int]) -> tuple[float, float]:
            pair, sign = job
            policy = self.policy(k, state["mean"] + sign * sigma * self._scales * changes[pair])
            return judge(policy, pair)

        jobs = [(pair, sign) for pair in range(pairs) for sign in (1, -1)]
        errors, bars = np.array(list(in_threads(trial, jobs, blas=False))).T
        pace = 1.0 if number < len(self.problems) else 0.2
        state["bars"][k] += pace * (np.median(bars) - state["bars"][k])
        differences = errors[::2] - errors[1::2]
        typical = np.median(np.abs(differences)) + 1e-9
        state["square"] += (typical - state["square"]) * max(0.15, 1 / (number + 1))
        gradient = np.clip(differences / state["square"], -3, 3) @ changes / math.sqrt(pairs) / 1.4
        state["momentum"] += 0.5 * (gradient - state["momentum"])
        state["mean"] -= _RATE * (1 - 0.97 * progress) * self._scales * state["momentum"]
        state["rounds"] += 1

    def _judge(self, k: int, number: int, random: np.random.Generator) -> Judge:
        state, pairs, block = self.state, PAIRS, self._block
        problem = self.problems[k]
        needs = np.resize(state["needs"], len(problem.declarable))
        play = TiltedPlay(problem, (self._seed, Purpose.TRAINING, number))
        truths = random.choice(problem.declarable, pairs, p=needs / needs.sum()).tolist()
        start = prior_confidence(problem)
        if number // len(self.problems) % 6 == 0:
            tilt = play.pilot(self.policy(k), truths[0], state["tilts"][k])
            state["tilts"][k] = (
                tilt if number < len(self.problems) else (tilt + state["tilts"][k]) / 2
            )

        def judge(policy: Controller, pair: int) -> tuple[float, float]:
            values, chances, _ = play.play(
                policy, truths[pair], state["tilts"][k], [(pair, 0, block)]
            )
            found = estimate(
                Law(values[chances > 0], chances[chances > 0] / block), problem.epsilon
            )
            return found.log_error, found.threshold + start[truths[pair]]

        return judge


class StoppingEvolution(Evolution):
    """For the sequential problem. Each candidate is judged by its risk at its own best stop."""

    def __init__(self, task: SequentialProblem, seed: int, block: int) -> None:
        super().__init__([task.fixed], seed, block)
        self._task, self._costs = task, task.costs

    def finished(self) -> Policy:
        return tuned(self._task, self.policy(), self._seed + 1, 32 * self._block)

    def heed(self, result: Any) -> None:
        """Every candidate meets every truth."""

    def _judge(self, k: int, number: int, random: np.random.Generator) -> Judge:
        def judge(policy: Controller, pair: int) -> tuple[float, float]:
            found = passages(
                self._task, policy, (self._seed, Purpose.TRAINING, number, pair), self._block
            )
            risk, bar = found.least_risk(self._task)
            return math.log(risk), bar

        return judge
