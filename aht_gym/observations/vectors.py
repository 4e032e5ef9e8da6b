"""The observations that are vectors.

Each has a body of its own, and ends with the share of the horizon that is left. Between the two
stand the *extras* that the state needs to be Markov: the share of each experiment's uses that is
left, if any are limited, and the share of the budget that is left, if there is one.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box

from aht_gym._utils.compiling import compiled
from aht_gym.core.beliefs import deepest_log_belief, quick_posterior
from aht_gym.core.models.model import Model
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.observations.base import SLACK, Observer
from aht_gym.observations.belief import write_belief
from aht_gym.observations.features import Features, feature_bounds
from aht_gym.observations.scales import Arrays

_BLOCK = 256  # episodes worked on at once


class VectorObserver(Observer):
    posteriors = 0  # how many entries of ρ lead the extras

    @abstractmethod
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each entry of `plain`."""

    @abstractmethod
    def plain(self, state: State) -> np.ndarray:
        """[n, ...]: the body and the time left, with room for the extras between."""

    @abstractmethod
    def faults(self, body: np.ndarray, left: np.ndarray) -> list[np.ndarray]:
        """Numbers that are 0 in every genuine observation."""

    @cached_property
    def extras(self) -> int:
        model = self.problem.model
        uses = 0 if model.max_uses is None else model.shape[1]
        return self.posteriors + uses + (self.problem.budget is not None)

    @cached_property
    def _use_limits(self) -> np.ndarray | None:
        model = self.problem.model
        return None if model.max_uses is None else np.array(model.use_limits)

    def space(self) -> Box:
        low, high = self.bounds()
        low = np.insert(low, -1, np.zeros(self.extras))
        high = np.insert(high, -1, np.ones(self.extras))
        return Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)

    def __call__(self, state: State) -> np.ndarray:
        observations = self.plain(state)
        if not self.extras:
            return observations
        columns = observations.T
        first = len(columns) - 1 - self.extras
        if self.posteriors:
            columns[first : first + self.posteriors], _ = quick_posterior(state.log_belief)
        if self._use_limits is not None and state.uses is not None:
            _write_uses_left(state.uses, self._use_limits, first + self.posteriors, columns)
        if self.problem.budget and state.spent is not None:
            _write_budget_left(state.spent, self.problem.budget, columns)
        return observations

    def function(self) -> Callable[[State], np.ndarray]:
        return self.__call__ if self.extras else self.plain

    def could_give(self, rows: np.ndarray) -> bool:
        size = len(self.bounds()[0]) - 1
        if rows.shape[1] != size + self.extras + 1:
            return False
        left = rows[:, -1]
        faults = [*self.faults(rows[:, :size], left), left - left.clip(0, 1)]
        return all(np.abs(fault).max(initial=0) < SLACK for fault in faults)

    def legal(self, observations: np.ndarray) -> np.ndarray:
        """At a fixed horizon, where the shares of uses left stand just before the time."""
        experiments = self.problem.model.shape[1]
        if self.problem.model.max_uses is None:
            return np.ones((len(observations), experiments), dtype=bool)
        return observations[:, -1 - experiments : -1] > 0


class BeliefObserver(VectorObserver):
    def __init__(self, problem: BaseProblem) -> None:
        super().__init__(problem)
        self._deepest = deepest_log_belief(problem) if problem.model.has_zeros else None
        self._width = 2 * problem.model.shape[0] + self.extras + 1
        self._horizon = problem.horizon

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        model = self.problem.model
        sizes = [model.shape[0], model.shape[0], 1]
        deepest = 1.001 * (np.log(model.prior.min()) - self.problem.horizon * model.llr_bound) - 1
        if model.has_zeros:
            deepest = 1.001 * deepest_log_belief(self.problem) - 1
        return np.repeat([0.0, deepest, 0.0], sizes), np.repeat([1.0, 0.0, 1.0], sizes)

    def plain(self, state: State) -> np.ndarray:
        columns = np.empty((self._width, len(state.steps)), np.float32)
        write_belief(state.log_belief, state.steps, self._horizon, self._deepest, columns)
        return columns.T

    def faults(self, body: np.ndarray, left: np.ndarray) -> list[np.ndarray]:
        beliefs, logs = np.split(body, 2, axis=1)
        return [beliefs.sum(axis=1) - 1, beliefs - np.exp(np.minimum(logs, 1))]


class FeaturesObserver(VectorObserver):
    def __init__(self, problem: BaseProblem, calibration: Arrays | None = None) -> None:
        super().__init__(problem, calibration)
        self.posteriors = problem.model.shape[0] if problem.model.has_classes else 0

    @cached_property
    def features(self) -> Features:
        return Features(self.problem, self.calibration)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return feature_bounds(self.problem)

    def plain(self, state: State) -> np.ndarray:
        return self.features(state, self.extras)

    def faults(self, body: np.ndarray, left: np.ndarray) -> list[np.ndarray]:
        low, high = self.bounds()
        classes = len(self.problem.model.labels)
        shares = body[:, : classes if self.problem.symmetric else classes - 1]
        return [shares.sum(axis=1) - 1, body - body.clip(low[:-1], high[:-1])]


class OutcomeObserver(VectorObserver):
    reads_model = False
    markov = False

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        _, experiments, outcomes = self.problem.model.shape
        return np.zeros(experiments + outcomes + 1), np.ones(experiments + outcomes + 1)

    def plain(self, state: State) -> np.ndarray:
        _, experiments, outcomes = self.problem.model.shape
        width = experiments + outcomes + self.extras + 1
        observations = np.zeros((len(state.steps), width), np.float32)
        seen = np.flatnonzero(state.outcome >= 0)
        observations[seen, state.experiment[seen]] = 1
        observations[seen, experiments + state.outcome[seen]] = 1
        observations[:, -1] = 1 - state.steps / self.problem.horizon
        return observations

    def faults(self, body: np.ndarray, left: np.ndarray) -> list[np.ndarray]:
        experiments = self.problem.model.shape[1]
        done = body[:, :experiments].sum(axis=1)
        seen = body[:, experiments:].sum(axis=1)
        return [body * (1 - body), done - seen, done - (left < 1)]


class ReadingObserver(VectorObserver):
    reads_model = False
    markov = False

    @cached_property
    def _readings(self) -> np.ndarray:
        return typical_readings(self.problem.model)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        readings = self._readings
        low = np.r_[np.zeros(len(readings)), min(readings.min(), 0), 0]
        high = np.r_[np.ones(len(readings)), max(readings.max(), 1), 1]
        return low, high

    def plain(self, state: State) -> np.ndarray:
        experiments = len(self._readings)
        observations = np.zeros((len(state.steps), experiments + self.extras + 2), np.float32)
        seen = np.flatnonzero(state.outcome >= 0)
        observations[seen, state.experiment[seen]] = 1
        readings = self._readings[state.experiment[seen], state.outcome[seen]]
        observations[seen, experiments] = readings
        observations[:, -1] = 1 - state.steps / self.problem.horizon
        return observations

    def faults(self, body: np.ndarray, left: np.ndarray) -> list[np.ndarray]:
        done = body[:, :-1]
        return [done * (1 - done), done.sum(axis=1) - (left < 1)]


class CountsObserver(VectorObserver):
    """Each outcome's count less an even share of its experiment's, over √N; then those, over N."""

    reads_model = False
    needs_counts = True

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        _, experiments, outcomes = self.problem.model.shape
        sizes = [experiments * outcomes, experiments + 1]
        reach = math.sqrt(self.problem.horizon)
        return np.repeat([-reach, 0.0], sizes), np.repeat([reach, 1.0], sizes)

    def plain(self, state: State) -> np.ndarray:
        assert state.seen is not None
        count, experiments, outcomes = state.seen.shape
        observations = np.empty((count, experiments * (outcomes + 1) + self.extras + 1), np.float32)
        _write_counts(state.seen, state.steps, self.problem.horizon, observations)
        return observations

    def faults(self, body: np.ndarray, left: np.ndarray) -> list[np.ndarray]:
        _, experiments, outcomes = self.problem.model.shape
        excess = body[:, :-experiments].reshape(len(body), experiments, outcomes)
        uses = body[:, -experiments:]
        return [excess.sum(axis=2), uses.clip(max=0), (uses.sum(axis=1) + left - 1).clip(min=0)]


@compiled
def _write_counts(seen: np.ndarray, steps: np.ndarray, horizon: int, out: np.ndarray) -> None:
    count, experiments, outcomes = seen.shape
    unit = 1 / math.sqrt(horizon)
    for e in range(count):
        for u in range(experiments):
            readings = 0
            for y in range(outcomes):
                readings += seen[e, u, y]
            for y in range(outcomes):
                out[e, u * outcomes + y] = (seen[e, u, y] - readings / outcomes) * unit
            out[e, experiments * outcomes + u] = readings / horizon
        out[e, -1] = 1 - steps[e] / horizon


@compiled
def _write_uses_left(uses: np.ndarray, limits: np.ndarray, start: int, out: np.ndarray) -> None:
    """Into the rows of `out` from `start` on."""
    for first in range(0, len(uses), _BLOCK):
        block = uses[first : first + _BLOCK]
        for u in range(len(limits)):
            row = out[start + u, first:]
            share = np.float32(0 if limits[u] == UNLIMITED else 1 / limits[u])
            for e in range(len(block)):
                row[e] = np.float32(limits[u] - block[e, u]) * share if share else np.float32(1)


@compiled
def _write_budget_left(spent: np.ndarray, budget: float, out: np.ndarray) -> None:
    for e in range(len(spent)):
        out[-2, e] = max(1 - spent[e] / budget, 0.0)


def typical_readings(model: Model) -> np.ndarray:
    """[U, Y]: a reading that gives each outcome, or with no bins the outcome's index."""
    readings = np.tile(np.arange(model.shape[2], dtype=np.float64), (model.shape[1], 1))
    quantised = model.quantised
    for name, edges in model.bins.items():
        u = model.experiments.index(name)
        width = np.ptp(edges) / (len(edges) - 1 or 1) or 1.0
        ends = np.r_[edges[0] - width, edges, edges[-1] + width]
        typical = quantised[name].readings if name in quantised else (ends[:-1] + ends[1:]) / 2
        readings[u] = 0
        readings[u, model.possible[u]] = typical
    return readings
