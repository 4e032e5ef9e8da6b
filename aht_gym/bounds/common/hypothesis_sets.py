"""The states of a problem whose outcomes are all sure: the sets of hypotheses still possible.

A sure test is worth doing only once, so limits on uses never bind. The horizon and the budget may,
and then a state is a set together with a *clock*: the steps taken, and the cost spent.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aht_gym.bounds.common.state_space import TIE, Plan, StateSpace, Usage
from aht_gym.core.models.model import INFINITE, Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import BUDGET_SLACK
from aht_gym.core.state import State

MOST_BRANCHES = 3e7  # sets × outcomes of all the tests × words of 64 hypotheses
_MOST_WORK = 6e8  # branches × clocks
_CHUNK = 1_000_000  # branches that are listed at once


class _Sets(NamedTuple):
    """Every set that readings can leave, the whole one first. A cell is a test and an outcome.

    Attributes:
        members: [S, M], true for the hypotheses of each set.
        successors: [S, cells], the set that is left, or S if it is empty.
        keys, places: The sets' keys in rising order, and the index of the set that has each.
    """

    members: np.ndarray
    successors: np.ndarray
    keys: np.ndarray
    places: np.ndarray


class _Clocks(NamedTuple):
    """Each clock's `steps` and `spent` [C], and the clock after each test [C, U], or −1."""

    steps: np.ndarray
    spent: np.ndarray
    following: np.ndarray


def can_list_sets(problem: BaseProblem) -> bool:
    if not problem.model.deterministic or problem.model.fitted:
        return False
    sets = _list_sets(problem.model)
    return sets is not None and _list_clocks(problem, sets) is not None


class HypothesisSets(StateSpace):
    """The recursion is on values multiplied by the prior probability of the set.

    At a fixed horizon a plan may declare early, as the remaining readings can do no harm.

    Attributes:
        ignores_time: A plan never runs out of steps, so its values hold only while no step is
            wasted. `values_by_steps_left` has the others.
    """

    def __init__(self, problem: BaseProblem) -> None:
        model = problem.model
        sets = _list_sets(model)
        clocks = sets and _list_clocks(problem, sets)
        assert sets and clocks
        self._sets = sets
        self._clocks = clocks
        self._count = len(sets.members)
        self.size = self._count * len(clocks.steps)
        self._by_class = sets.members @ (model.prior_within_class * model.class_prior[:, None]).T
        self._masses = self._by_class.sum(axis=1)
        self._firsts = np.append(0, model.possible.sum(axis=1).cumsum())  # each test's first cell
        unchanged = sets.successors == np.arange(self._count)[:, None]
        self._idle = np.logical_or.reduceat(unchanged, self._firsts[:-1], axis=1)
        self._sizes = sets.members.sum(axis=1)
        self.ignores_time = len(clocks.steps) == 1

    def solve(self, costs: np.ndarray, losses: np.ndarray) -> Plan:
        """A test with an infinite cost is never chosen."""
        decisions = np.flatnonzero(np.isfinite(losses).all(axis=0))
        stopping = self._by_class @ losses[:, decisions]
        following = self._clocks.following
        values = np.zeros((len(following), self._count + 1))  # the last is the empty set's
        actions = np.zeros((len(following), self._count), np.int16)
        names = np.append(len(costs) + decisions, np.arange(len(costs)))
        layers = [np.flatnonzero(self._sizes == size) for size in np.unique(self._sizes)]
        for clock in reversed(range(len(following))):
            later = np.repeat(following[clock], np.diff(self._firsts))
            for rows in layers:  # the smaller sets first, as a test leads to those
                ahead = values[later, self._sets.successors[rows]]
                testing = np.add.reduceat(ahead, self._firsts[:-1], axis=1)
                testing += costs * self._masses[rows, None]
                testing[self._idle[rows] | (following[clock] < 0)] = np.inf
                options = np.hstack([stopping[rows], testing])
                least = options.min(axis=1)
                values[clock, rows] = least
                actions[clock, rows] = names[(options <= least[:, None] * (1 + TIE)).argmax(axis=1)]
        return Plan(float(values[0, 0]), (values[:, :-1] / self._masses).ravel(), actions.ravel())

    def follow(self, actions: np.ndarray) -> Usage:
        experiments = self._idle.shape[1]
        classes = self._by_class.shape[1]
        usage = Usage(np.zeros(experiments), np.zeros((classes, classes + 1)), np.zeros(self.size))
        waiting = [0]
        while waiting:
            state = waiting.pop()
            clock, own = divmod(state, self._count)
            action = int(actions[state])
            usage.visits[state] = 1.0
            if action >= experiments:
                usage.decisions[:, action - experiments] += self._by_class[own]
                continue
            usage.uses[action] += self._masses[own]
            parts = self._sets.successors[own, self._firsts[action] : self._firsts[action + 1]]
            start = self._clocks.following[clock, action] * self._count
            waiting += (start + parts[parts < self._count]).tolist()
        return usage

    def index(self, state: State) -> np.ndarray:
        clocks = self._clocks
        keys = _keys(_packed(state.log_belief.T > -INFINITE))
        found = np.searchsorted(self._sets.keys, keys).clip(max=self._count - 1)
        distances = np.abs(state.steps[:, None] - clocks.steps).astype(float)
        if state.spent is not None:
            distances += np.abs(state.spent[:, None] - clocks.spent) / (clocks.spent.max() + 1)
        return distances.argmin(axis=1) * self._count + self._sets.places[found]

    def values_by_steps_left(self, costs: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """[H, S]: each set's least expected loss with 0, 1, ... steps left, while more help."""
        stopping = np.append((self._by_class @ losses).min(axis=1), 0.0)  # and the empty set's
        values = [stopping]
        while len(values) < 2 or (values[-1] < values[-2] * (1 - TIE)).any():
            testing = np.add.reduceat(values[-1][self._sets.successors], self._firsts[:-1], axis=1)
            testing += costs * self._masses[:, None]
            values.append(np.minimum(stopping, np.append(testing.min(axis=1), 0.0)))
        return np.array(values)[:, :-1] / self._masses


@lru_cache(maxsize=2)
def _list_sets(model: Model) -> _Sets | None:
    """By breadth-first search. None as soon as they are too many."""
    hypotheses = model.shape[0]
    cells = _packed(model.likelihoods[:, model.possible].T > 0)
    found = [_packed(np.ones((1, hypotheses), dtype=bool))]
    known = _keys(found[0])
    step = max(_CHUNK // cells.size, 1)
    waiting = [found[0]]
    while waiting:
        parts = (waiting.pop(0)[:, None] & cells).reshape(-1, cells.shape[1])
        parts = parts[parts.any(axis=1)]
        keys, firsts = np.unique(_keys(parts), return_index=True)
        new = known[np.searchsorted(known, keys).clip(max=len(known) - 1)] != keys
        known = np.sort(np.append(known, keys[new]), kind="stable")
        if len(known) * cells.size > MOST_BRANCHES:
            return None
        found.append(parts[firsts[new]])
        waiting += [found[-1][k : k + step] for k in range(0, len(found[-1]), step)]
    sets = np.vstack(found)
    places = np.argsort(_keys(sets))
    successors = np.empty((len(sets), len(cells)), np.int32)
    for k, cell in enumerate(cells):
        parts = sets & cell
        nearest = places[np.searchsorted(known, _keys(parts)).clip(max=len(known) - 1)]
        successors[:, k] = np.where(parts.any(axis=1), nearest, len(sets))
    members = np.unpackbits(sets.view(np.uint8), axis=1)[:, :hypotheses].astype(bool)
    return _Sets(members, successors, known, places)


def _list_clocks(problem: BaseProblem, sets: _Sets) -> _Clocks | None:
    """One clock that stands still, if neither the horizon nor a budget can bind."""
    hypotheses, experiments, _ = problem.model.shape
    useful = min(hypotheses - 1, experiments)
    if problem.budget is None and problem.horizon >= useful:
        return _Clocks(np.zeros(1), np.zeros(1), np.zeros((1, experiments), np.int64))
    costs = problem.costs if problem.budget else [0.0] * experiments
    budget = (problem.budget or math.inf) * BUDGET_SLACK
    clocks = [(0, 0.0)]
    places = {(0, "0"): 0}
    following = []
    for steps, spent in clocks:  # the list grows meanwhile
        row = []
        for cost in costs:
            key = (steps + 1, f"{spent + cost:.12g}")
            if steps < problem.horizon and spent + cost <= budget and key not in places:
                places[key] = len(clocks)
                clocks.append((steps + 1, spent + cost))
            row.append(places.get(key, -1))
        following.append(row)
        if len(clocks) * max(sets.successors.size, 20 * len(sets.members), 1e5) > _MOST_WORK:
            return None
    all_steps, all_spent = np.array(clocks).T
    return _Clocks(all_steps, all_spent, np.array(following))


def _packed(members: np.ndarray) -> np.ndarray:
    """[n, words] of 64 bits, from booleans [n, M]."""
    padded = np.pad(members, ((0, 0), (0, -members.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.uint64)


def _keys(sets: np.ndarray) -> np.ndarray:
    """[n]: each set as one value that can be sorted."""
    if sets.shape[1] == 1:
        return sets[:, 0]
    return np.ascontiguousarray(sets).view(f"V{8 * sets.shape[1]}")[:, 0]
