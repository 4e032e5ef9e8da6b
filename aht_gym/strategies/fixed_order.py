"""The non-adaptive control: one order of tests for every subject, found on simulated subjects."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np

from aht_gym.core.bayes import sampling_table
from aht_gym.core.beliefs import class_log_belief, log_sum_exp
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import BUDGET_SLACK
from aht_gym.core.state import State
from aht_gym.core.streams import Purpose
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.one_step import bayes_loss, stopping_losses

_LONGEST = 48  # tests in the order; a longer episode goes round it again
_WORK = 1.5e8  # subjects × hypotheses × tests, over all the orders that are tried
_THRESHOLDS = np.geomspace(1e-3, 1, 16)  # on the Bayes loss, as shares of its first value


class FixedOrder(Strategy):
    """Does the first test in `order` that is still to do. Only its stop looks at outcomes."""

    def __init__(self, problem: BaseProblem) -> None:
        super().__init__(problem)
        self.order = _Design(problem).best_order()
        self._repeats = np.array([self.order[:k].count(u) for k, u in enumerate(self.order)])

    @property
    def details(self) -> dict[str, Any]:
        return {"order": [self.problem.model.experiments[u] for u in self.order]}

    def choose(self, state: State) -> np.ndarray:
        order = np.array(self.order)
        planned = order[state.steps % len(order)]
        legal = transitions_of(self.problem).legal(state)
        if legal is None:
            return planned
        due = legal[:, order] & (np.arange(len(order)) >= (state.steps % len(order))[:, None])
        if state.uses is not None and self.problem.model.total_uses < UNLIMITED:
            due = legal[:, order] & (state.uses[:, order] <= self._repeats)
        return np.where(due.any(axis=1), order[due.argmax(axis=1)], legal.argmax(axis=1))


class _Design:
    """Forward selection by information for the cost, and then a local search on the risk itself."""

    def __init__(self, problem: BaseProblem) -> None:
        self._problem = problem
        self._model = problem.model.mean
        self._losses = stopping_losses(problem)
        self._costs = problem.linear_objective().costs
        count = int(np.clip(2e5 / self._model.shape[0], 1_000, 8_000))
        strata = (np.arange(count) + 0.5) / count
        self._truths = np.searchsorted(np.cumsum(self._model.prior)[:-1], strata)
        self._outcomes = lru_cache(maxsize=1024)(self._draw)

    def _draw(self, experiment: int, repeat: int) -> np.ndarray:
        random = np.random.default_rng([Purpose.TUNING, experiment, repeat])
        uniforms = random.random(len(self._truths))
        cumulative = sampling_table(self._model.likelihoods[:, [experiment]])[self._truths, 0]
        return (uniforms[:, None] >= cumulative).sum(axis=1)

    def _after(self, log_belief: np.ndarray, done: Sequence[int], experiment: int) -> np.ndarray:
        outcomes = self._outcomes(experiment, done.count(experiment))
        return log_belief + self._model.log_likelihoods[:, experiment].take(outcomes, axis=1)

    def _allowed(self, order: Sequence[int]) -> bool:
        uses = np.bincount(order, minlength=self._model.shape[1])
        budget = (self._problem.budget or math.inf) * BUDGET_SLACK
        return bool((uses <= self._model.use_limits).all() and uses @ self._problem.costs <= budget)

    def _extended(self, order: list[int]) -> list[int]:
        """With tests added, each time the one that most lowers the class's entropy for its cost."""
        order = list(order)
        beliefs = np.log(self._model.prior)[:, None]
        for k, u in enumerate(order):
            beliefs = self._after(beliefs, order[:k], u)
        while len(order) < min(self._problem.horizon, _LONGEST):
            options = [u for u in range(self._model.shape[1]) if self._allowed([*order, u])]
            if not options:
                break
            now = self._entropy(beliefs)
            costs = self._problem.positive_costs
            gains = [
                (now - self._entropy(self._after(beliefs, order, u))) / costs[u] for u in options
            ]
            best = options[int(np.argmax(gains))]
            beliefs = self._after(beliefs, order, best)
            order.append(best)
        return order

    def _entropy(self, log_belief: np.ndarray) -> float:
        classes = class_log_belief(self._model, log_belief)
        classes = classes - log_sum_exp(classes)
        return float(-(np.exp(classes) * classes).sum(axis=0).mean())

    def _risk(self, order: list[int]) -> float:
        """At the end of the order or, where readings cost, at the best threshold to stop."""
        beliefs = np.repeat(np.log(self._model.prior)[:, None], len(self._truths), axis=1)
        path = [bayes_loss(self._model, self._losses, beliefs)] if self._costs.any() else []
        for k, u in enumerate(order):
            beliefs = self._after(beliefs, order[:k], u)
            if self._costs.any() or k == len(order) - 1:
                path.append(bayes_loss(self._model, self._losses, beliefs))
        if not self._costs.any():
            return float(path[-1].mean())
        losses = np.array(path)
        spent = np.append(0, self._costs[order].cumsum())
        lowest = np.minimum.accumulate(losses[:-1])
        subjects = np.arange(len(self._truths))
        stops = ((lowest > threshold).sum(axis=0) for threshold in _THRESHOLDS * losses[0, 0])
        return min(float((losses[stop, subjects] + spent[stop]).mean()) for stop in stops)

    def best_order(self) -> list[int]:
        order = self._extended([])
        risk = self._risk(order)
        tries = _WORK / (len(self._truths) * self._model.shape[0] * (len(order) + 4))
        neighbours = self._neighbours(order)
        while tries >= 1 and (other := next(neighbours, None)):
            tries -= 1
            its_risk = self._risk(other)
            if its_risk < risk * (1 - 1e-6):
                order = self._extended(other)
                risk = its_risk
                neighbours = self._neighbours(order)
        return order

    def _neighbours(self, order: list[int]) -> Iterator[list[int]]:
        """One test is moved, the nearest moves first, or is replaced by another."""
        moves = permutations(range(len(order)), 2) if self._costs.any() else ()
        for source, place in sorted(moves, key=lambda x: (max(x), abs(x[0] - x[1]))):
            other = list(order)
            other.insert(place, other.pop(source))
            if other != order:
                yield other
        for place in reversed(range(len(order))):
            for u in range(self._model.shape[1]):
                other = [*order[:place], u, *order[place + 1 :]]
                if u != order[place] and self._allowed(other):
                    yield other
