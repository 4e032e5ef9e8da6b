"""The least error after B readings of equal cost, by dynamic programming on dense arrays.

A state's value is the least mass that is declared wrongly from it on, for one sequence of readings
that leads there. At the last layer that is the joint mass of all classes but the greatest. One
layer back it is the sum over a test's outcomes, for the best test. Nothing is ever subtracted, so
rounding is relative, however small the error is.

Both solvers know a state by its counts [cells]: how often each outcome of each test in turn was
seen. Their `error` is the least probability of a wrong declaration, rounded down.
"""

import math
from collections.abc import Iterable
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.compiling import compiled
from aht_gym._utils.progress import metered

_MOST_WORK = 1e11  # multiplications at the last layer
_LARGEST_TABLE = 2e7
_DEEPEST = 80.0  # nats of a sequence's probability, which float32 must hold
_SINGLE = 2e-7  # the greatest share that rounding adds in a layer of float32
_DOUBLE = 1e-12
_UNDERFLOW = 1e-36  # the most that it adds to all the cells that are too small for float32


class Task(NamedTuple):
    """The hypotheses are in the order of their classes.

    Attributes:
        tests: The model's experiments that tell anything. Here they are numbered from 0.
        ends: [K], the index after each class's last hypothesis.
        rows: For each test, [M, Y_u], over the outcomes that it can give.
        budget: The number of readings.
    """

    tests: np.ndarray
    prior: np.ndarray
    ends: np.ndarray
    rows: list[np.ndarray]
    budget: int
    single_use: bool


def wrong_mass(masses: Iterable[np.ndarray]) -> np.ndarray:
    """The sum of all the classes' masses but the greatest, in each cell."""
    greatest = np.zeros(())
    rest = np.zeros(())
    for mass in masses:
        rest = rest + np.minimum(greatest, mass)
        greatest = np.maximum(greatest, mass)
    return rest


class TablesBySet:
    """Single-use tests: a table for each set of them, with an axis for each one's outcome."""

    @staticmethod
    def can_solve(task: Task) -> bool:
        widest = sorted(row.shape[1] for row in task.rows)[::-1]
        kept, last = (math.prod(widest[:k]) for k in (task.budget - 1, task.budget))
        layers = sum(math.comb(len(widest), k) * math.prod(widest[:k]) for k in range(task.budget))
        sets = math.comb(len(widest), task.budget)
        work = sets * (last + 3e5) * (len(task.prior) + task.budget)  # a set has its overhead
        small = (
            max(last, kept * len(task.prior) / 2) <= _LARGEST_TABLE and math.log(last) < _DEEPEST
        )
        return small and layers <= limits.DENSE_CELLS and work <= _MOST_WORK

    def __init__(self, task: Task) -> None:
        self._widths = [row.shape[1] for row in task.rows]
        self._starts = np.cumsum([0, *self._widths])
        self._tests: dict[tuple[int, ...], np.ndarray] = {}
        later: dict[tuple[int, ...], np.ndarray] = {}
        for size in range(task.budget, 0, -1):
            values: dict[tuple[int, ...], np.ndarray] = {}
            sets = list(combinations(range(len(task.rows)), size))
            for own in metered(f"solving for {size} readings", sets):
                table = later.pop(own) if size < task.budget else _last_table(task, own)
                for axis, test in enumerate(own):
                    rest = own[:axis] + own[axis + 1 :]
                    error = _summed(table, axis)
                    best = values.setdefault(rest, np.full(error.shape, np.inf, np.float32))
                    if size < task.budget:  # the best last test is worked out in play
                        tests = self._tests.setdefault(rest, np.full(error.shape, test, np.int16))
                        tests[error < best] = test
                    np.minimum(best, error, out=best)
            later = values
        self.error = max(float(later[()]) * (1 - _SINGLE * task.budget) - _UNDERFLOW, 0.0)

    def best_tests(self, counts: np.ndarray) -> np.ndarray:
        """[n], for states that are two or more readings short of the budget."""
        tests = np.zeros(len(counts), np.int64)
        used = np.add.reduceat(counts, self._starts[:-1], axis=1) > 0
        patterns, which = np.unique(used, axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            rows = np.flatnonzero(which.ravel() == k)
            own = tuple(np.flatnonzero(pattern).tolist())
            cell = tuple(
                counts[rows, self._starts[u] : self._starts[u + 1]].argmax(axis=1) for u in own
            )
            tests[rows] = self._tests[own][cell]
        return tests

    def states_like(self, uses: np.ndarray, steps: int) -> np.ndarray:
        """[m, cells]: all those after so many steps, with these `uses` of the tests."""
        own = np.flatnonzero(uses)
        shape = [self._widths[u] for u in own]
        counts = np.zeros((math.prod(shape), self._starts[-1]), np.int8)
        for u, outcomes in zip(own, np.indices(shape), strict=True):
            counts[np.arange(len(counts)), self._starts[u] + outcomes.ravel()] = 1
        return counts


def _last_table(task: Task, own: tuple[int, ...]) -> np.ndarray:
    *earlier, last = (task.rows[u] for u in own)
    masses = reduce(
        lambda so_far, row: (so_far[:, None] * row.T).reshape(-1, len(row)),
        earlier,
        task.prior[None],
    )
    table = np.zeros((len(masses), last.shape[1]))
    _wrong_masses(masses, np.ascontiguousarray(last), task.ends, table)
    return table.reshape([task.rows[u].shape[1] for u in own])


def _summed(table: np.ndarray, axis: int) -> np.ndarray:
    """In float64, and by BLAS, which is several times as quick as `sum`."""
    width = table.shape[axis]
    after = math.prod(table.shape[axis + 1 :])
    ones = np.ones(width)
    total = (
        table.reshape(-1, width) @ ones if after == 1 else ones @ table.reshape(-1, width, after)
    )
    return total.reshape(table.shape[:axis] + table.shape[axis + 1 :])


@compiled
def _wrong_masses(masses: np.ndarray, row: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` [n, Y] with `wrong_mass`, after each outcome of one more test."""
    joint = np.empty(row.shape[1])
    greatest = np.empty(row.shape[1])
    for cell in range(len(masses)):
        for y in range(len(joint)):
            greatest[y] = 0.0
        first = 0
        for end in ends:
            for y in range(len(joint)):
                joint[y] = 0.0
            for m in range(first, end):
                for y in range(len(joint)):
                    joint[y] += masses[cell, m] * row[m, y]
            for y in range(len(joint)):
                out[cell, y] += min(greatest[y], joint[y])
                greatest[y] = max(greatest[y], joint[y])
            first = end


class LayersOfCounts:
    """Tests that may be repeated: a flat array for each number of readings.

    A state's place in it is the rank of its counts in the combinatorial number system.
    """

    @staticmethod
    def can_solve(task: Task) -> bool:
        cells = sum(row.shape[1] for row in task.rows)
        last = math.comb(task.budget + cells - 1, cells - 1)
        states = math.comb(task.budget + cells, cells)
        deep = task.budget * math.log(cells) > 5 * _DEEPEST  # these are in float64
        work = 10 * last * len(task.prior) + 30 * states * cells**2
        return (
            not deep
            and task.budget < 128
            and last * cells <= limits.DENSE_CELLS / 5
            and work <= _MOST_WORK
        )

    def __init__(self, task: Task) -> None:
        self._starts = np.cumsum([0, *(row.shape[1] for row in task.rows)])
        cells = int(self._starts[-1])
        self._choose = np.array(
            [
                [math.comb(total + k, k + 1) for total in range(task.budget + 1)]
                for k in range(cells - 1)
            ]
        )
        logs = np.log(np.hstack(task.rows)).T
        firsts = np.append(0, task.ends[:-1])
        last = self._layer(task.budget)
        values = np.concatenate(
            [
                wrong_mass(np.add.reduceat(np.exp(part @ logs) * task.prior, firsts, 1).T)
                for part in np.array_split(last, 1 + len(last) * len(task.prior) // 2**20)
            ]
        )
        self._tests: dict[int, np.ndarray] = {}
        for steps in metered("solving for each number of readings", range(task.budget - 1, -1, -1)):
            counts = self._layer(steps)
            after = [values[self._rank(counts + one)] for one in np.eye(cells, dtype=np.int8)]
            errors = np.add.reduceat(after, self._starts[:-1])
            self._tests[steps] = errors.argmin(axis=0).astype(np.int16)
            values = errors.min(axis=0)
        self.error = float(values[0]) * (1 - _DOUBLE * task.budget)

    def _rank(self, counts: np.ndarray) -> np.ndarray:
        totals = np.cumsum(counts[:, :-1], axis=1, dtype=np.intp)
        return sum(map(np.take, self._choose, totals.T), np.zeros(len(counts), np.intp))

    def _layer(self, steps: int) -> np.ndarray:
        """[m, cells], in the order of their ranks."""
        ranks = np.arange(math.comb(steps + len(self._choose), len(self._choose)))
        totals = np.full((len(ranks), len(self._choose) + 1), steps, np.int8)
        for k, own in reversed(list(enumerate(self._choose))):
            totals[:, k] = np.searchsorted(own, ranks, "right") - 1
            ranks -= own[totals[:, k]]
        return np.diff(totals, axis=1, prepend=np.int8(0))

    def best_tests(self, counts: np.ndarray) -> np.ndarray:
        steps = counts.sum(axis=1)
        ranks = self._rank(counts)
        tests = np.zeros(len(counts), np.int64)
        for k in np.unique(steps).tolist():
            tests[steps == k] = self._tests[k][ranks[steps == k]]
        return tests

    def states_like(self, uses: np.ndarray, steps: int) -> np.ndarray:
        return self._layer(steps)
