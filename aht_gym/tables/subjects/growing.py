"""Grow a decision tree on subjects' raw readings, for a problem's own costs and penalties.

The tree is grown best first, by the fall in impurity net of the tests' costs, to several times the
size that is wanted. Pruning then finds its best subtree.

A node's `masses` [K] are the joint probabilities of reaching it and of each of the K classes. In
the impurity, each class is weighted by the worst loss that it can suffer.
"""

import math
from typing import NamedTuple

import numpy as np

from aht_gym.core.problems.sequential import BUDGET_SLACK, SequentialProblem
from aht_gym.flowcharts.trees import Split, Tree, prunings
from aht_gym.simulation.scores.counting import subject_weights
from aht_gym.tables.fitting.readings import Feature
from aht_gym.tables.fitting.subjects import Subjects
from aht_gym.tables.subjects.trials import Trial

_OVERGROWTH = 2  # times the leaves that are wanted
_PENALTIES = (0.3, 1.0, 3.0, 10.0, 100.0)  # that are tried, in units of 1/max_error readings
_MOST_CATEGORIES = 32  # of one test, that are tried
_MOST_CELLS = 2e6  # rows × columns × classes that are scored at once


class Criterion(NamedTuple):
    """The impurity is the entropy, or else Gini's. The gain is per unit of cost, or net of it."""

    entropy: bool
    per_cost: bool


CRITERIA = (Criterion(True, False), Criterion(False, False), Criterion(True, True))


class _Place(NamedTuple):
    """A node, the rows that reach it, and the tests that they have had."""

    node: Tree
    rows: np.ndarray
    done: frozenset[int]


class Grower:
    def __init__(
        self, problem: SequentialProblem, subjects: Subjects, criterion: Criterion
    ) -> None:
        self._criterion = criterion
        self._problem = problem
        self._subjects = subjects
        self._losses = problem.losses  # [K, K + 1], in units of cost
        if problem.max_error:
            self._losses = self._losses * float(np.mean(problem.positive_costs)) / problem.max_error
        shares = subject_weights(problem, subjects.rows())
        self._masses = shares[:, None] * np.eye(len(subjects.labels))[subjects.classes]
        self._worst_losses = self._losses.max(axis=1)
        self._questions = [
            (u, category) for u, x in enumerate(subjects.features) for category in _categories(x)
        ]
        self._tests = np.array([u for u, _ in self._questions])
        self._columns = np.array([self._column(*question) for question in self._questions])
        self._bonuses = self._bonus_of_each()

    def _column(self, test: int, category: int | None) -> np.ndarray:
        values = self._subjects.features[test].values
        if category is None:
            return values
        return np.where(np.isnan(values), np.nan, values == category)

    def trees(self, leaves: int) -> list[Tree]:
        """One for each size up to `leaves` and, to meet a `max_error`, each weight on the cost."""
        grown = self._grow(_OVERGROWTH * leaves)
        prices = [0.0 if self._problem.budget else 1.0]
        if self._problem.max_error:
            prices = [1 / penalty for penalty in _PENALTIES]
        return [tree for price in prices for tree in prunings(grown, self._losses, price, leaves)]

    def _grow(self, leaves: int) -> Tree:
        root = self._place(np.arange(len(self._masses)), frozenset(), 0)
        waiting: list[tuple[float, _Place, int, float]] = []
        fresh = [root]
        for _ in range(leaves - 1):
            waiting += filter(None, map(self._best_split, fresh))
            if not waiting:
                break
            _, place, column, edge = waiting.pop(np.argmax([gain for gain, *_ in waiting]))
            fresh = self._divide(place, column, edge)
        return root.node

    def _place(self, rows: np.ndarray, done: frozenset[int], side: int) -> _Place:
        masses = self._masses[rows].sum(axis=0)
        decision = int((masses @ self._losses).argmin())
        node = Tree(masses, decision if decision < len(masses) else -1, outcomes=(side,))
        return _Place(node, rows, done)

    def _divide(self, place: _Place, column: int, edge: float) -> list[_Place]:
        test, category = self._questions[column]
        values = self._columns[column, place.rows]
        weights = self._masses[place.rows].sum(axis=1)
        heavier = bool(weights[values >= edge].sum() > weights[values < edge].sum())
        node = place.node
        node.test = test
        node.split = Split(edge if category is None else None, category, heavier)
        if test not in place.done:
            node.cost = self._problem.costs[test] * float(weights[~np.isnan(values)].sum())
        second = node.split.goes_second(self._subjects.features[test].values[place.rows])
        done = place.done | {test}
        places = [self._place(place.rows[second == side], done, side) for side in (0, 1)]
        node.children = [own.node for own in places]
        return places

    def _best_split(self, place: _Place) -> tuple[float, _Place, int, float] | None:
        """Its gain, its place, its column and its edge."""
        problem = self._problem
        if np.count_nonzero(place.node.masses) < 2:
            return None
        costs = np.array(problem.costs)
        done = np.isin(np.arange(len(costs)), list(place.done))
        room = (problem.budget or math.inf) * BUDGET_SLACK - costs[done].sum()
        allowed = done | ((costs <= room) & (done.sum() < problem.horizon))
        columns = np.flatnonzero(allowed[self._tests])
        if not len(columns):
            return None
        gains, lows, highs = self._cuts_in_parts(place.rows, columns)
        useful = np.flatnonzero(gains > 1e-12 * (place.node.masses @ self._worst_losses))
        if not len(useful):
            return None
        gains = gains + self._bonuses[columns]
        extra = (costs * ~done)[self._tests[columns]]
        if self._criterion.per_cost:
            scores = gains / (extra + min(problem.positive_costs))
        else:
            scores = gains - (0 if problem.budget else extra * place.node.masses.sum())
        best = useful[scores[useful].argmax()]
        return scores[best], place, int(columns[best]), _round_between(lows[best], highs[best])

    def _bonus_of_each(self) -> np.ndarray:
        """[columns]: up to a subject's worst loss, in proportion to the gain on all the rows.

        Among few rows many cuts do equally well by chance. This favours the test that is good
        elsewhere too.
        """
        gains = self._cuts_in_parts(np.arange(len(self._masses)), np.arange(len(self._tests)))[0]
        most = self._masses.sum(axis=0) @ self._worst_losses / self._subjects.weights.sum()
        return most * gains / max(gains.max(), 1e-300)

    def _cuts_in_parts(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        count = int(len(columns) * len(rows) * len(self._worst_losses) // _MOST_CELLS) + 1
        parts = np.array_split(columns, count)
        return np.hstack([self._cuts(rows, part) for part in parts if len(part)])

    def _cuts(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """[3, columns]: each one's greatest gain, and the readings on the two sides of that cut."""
        values = self._columns[np.ix_(columns, rows)]
        order = np.argsort(values, axis=1)  # which puts missing readings last
        values = np.take_along_axis(values, order, axis=1)
        # `take` keeps each class's numbers together in memory, which makes the sums over them fast.
        weighted = (self._masses[rows] * self._worst_losses).T.take(order, axis=1)
        weighted *= ~np.isnan(values)
        below = weighted.cumsum(axis=2)  # [classes, columns, rows]: the mass up to each reading
        ranges = np.array([self._subjects.features[u].edge_range for u in self._tests[columns]])
        lows = values[:, :-1]
        highs = values[:, 1:]
        valid = (lows < highs) & (lows >= ranges[:, :1]) & (highs <= ranges[:, 1:])
        which, cut = np.nonzero(valid & np.isfinite(lows) & np.isfinite(highs))
        whole = below[:, :, -1]
        flat_cuts = np.ravel_multi_index((which, cut), values.shape)
        under = below.reshape(len(below), -1).take(flat_cuts, axis=1)  # below[:, which, cut]
        over = whole.take(which, axis=1) - under
        remaining = self._impurity(under) + self._impurity(over)
        gains = np.zeros(lows.shape)
        gains[which, cut] = self._impurity(whole)[which] - remaining
        best = (np.arange(len(columns)), gains.argmax(axis=1))
        return np.array([gains[best], lows[best], highs[best]])

    def _impurity(self, masses: np.ndarray) -> np.ndarray:
        """Of `masses` [K, n]. At even odds both kinds equal the loss of deciding now."""
        total = masses.sum(axis=0)
        shares = (masses / np.maximum(total, 1e-300)).clip(1e-300, 1)
        if self._criterion.entropy:
            return -total * (shares * np.log2(shares)).sum(axis=0) / 2
        return total * (1 - (shares**2).sum(axis=0))


def _categories(feature: Feature) -> list[int | None]:
    """Those that a split may single out; or None, for a split of numbers."""
    if feature.names is None:
        return [None]
    counts = np.bincount(feature.values[~np.isnan(feature.values)].astype(int))
    most = 1 if len(counts) == 2 else _MOST_CATEGORIES
    return np.argsort(-counts, kind="stable")[:most].tolist()


def _round_between(low: float, high: float) -> float:
    """The midpoint, with as few digits as keep it near."""
    middle = (low + high) / 2
    for digits in range(1, 17):
        edge = float(f"{middle:.{digits}g}")
        if abs(edge - middle) <= (high - low) / 4 and edge > low:
            return edge
    return high


def tree_trial(problem: SequentialProblem, trees: list[Tree], subjects: Subjects) -> Trial:
    """What each grown tree decides for each subject, and what that costs."""
    everyone = np.arange(len(subjects.classes))
    decisions = np.zeros((len(trees), len(everyone)), np.int64)
    spent = np.zeros(decisions.shape)
    waiting = [(k, _Place(tree, everyone, frozenset())) for k, tree in enumerate(trees)]
    while waiting:
        k, (node, rows, done) = waiting.pop()
        if node.test is None or node.split is None:
            decisions[k, rows] = node.decision
            continue
        readings = subjects.features[node.test].values[rows]
        if node.test not in done:
            spent[k, rows] += problem.costs[node.test] * ~np.isnan(readings)
        second = node.split.goes_second(readings)
        for side, child in enumerate(node.children):
            waiting.append((k, _Place(child, rows[second == side], done | {node.test})))
    return Trial(decisions, spent, gains=np.zeros(0))
