"""The exact optimum under a budget of equal tests, as a floor and as the policy `optimal`."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from aht_gym._utils.formatting import Row
from aht_gym.bounds.common.exact_optimum import METHOD
from aht_gym.bounds.sequential.dense_tables import (
    LayersOfCounts,
    TablesBySet,
    Task,
    wrong_mass,
)
from aht_gym.core.actions import best_declarations
from aht_gym.core.beliefs import posterior
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_NEARLY_SURE = 1 - 1e-6


def _task_of(problem: SequentialProblem, hypotheses: np.ndarray | None = None) -> Task | None:
    """For some `hypotheses`, or all. None if it is not of this kind, or too large."""
    model = problem.model.mean
    if not problem.budget or len(set(problem.costs)) > 1 or model.has_zeros:
        return None
    order = np.argsort(model.class_of, kind="stable")
    order = order if hypotheses is None else order[np.isin(order, hypotheses)]
    table = model.likelihoods[order]
    tests = np.flatnonzero((table != table[0]).any(axis=(0, 2)))
    limits = model.use_limits[tests]
    ends = np.flatnonzero(np.diff(model.class_of[order], append=-1)) + 1
    rows = [table[:, u, model.possible[u]] for u in tests]
    affordable = problem.far_horizon  # all the readings that the budget buys
    readings = min(problem.horizon, affordable, int(limits.sum(dtype=np.int64)))
    task = Task(tests, model.prior[order], ends, rows, readings, bool((limits == 1).all()))
    suits = len(tests) and (task.single_use or (limits >= readings).all())
    return task if suits and _solver(task).can_solve(task) else None


def _solver(task: Task) -> type[TablesBySet | LayersOfCounts]:
    return TablesBySet if task.single_use else LayersOfCounts


def is_dense(problem: SequentialProblem) -> bool:
    """Whether dense tables can solve it."""
    return _task_of(problem) is not None


@lru_cache(maxsize=2)
def _solved(problem: SequentialProblem) -> tuple[Task, TablesBySet | LayersOfCounts]:
    task = _task_of(problem)
    assert task
    return task, _solver(task)(task)


def least_error(problem: SequentialProblem) -> float:
    return _solved(problem)[1].error


def genie_aided_error(problem: SequentialProblem) -> float:
    """A floor: an agent that is told something of the truth for free can do no worse.

    It is told what the first nearly sure test would most likely show. With no such test, or parts
    that are still too large, this is 0.
    """
    table = problem.model.likelihoods
    telling = np.ptp(table.argmax(axis=2), axis=0) > 0
    sure = telling & (table.max(axis=2) > _NEARLY_SURE).all(axis=0)
    if not sure.any():
        return 0.0
    answers = table[:, sure.argmax()].argmax(axis=1)
    parts = [_task_of(problem, np.flatnonzero(answers == y)) for y in np.unique(answers)]
    if not all(parts):
        return 0.0
    known: dict[bytes, float] = {}  # parts often differ only in the names of their tests
    error = 0.0
    for task in filter(None, parts):
        key = b"".join(x.tobytes() for x in (task.prior, task.ends, *task.rows))
        known[key] = known.get(key) or _solver(task)(task).error
        error += known[key]
    return error


class DenseOptimal(Strategy):
    """Looks its test up, and works out the last one. A fitted model is planned for by its mean.

    An episode that has lost a test or a step is off the tables, and looks one reading ahead.
    """

    declares = True
    needs_counts = True
    problem: SequentialProblem

    def __init__(self, problem: SequentialProblem) -> None:
        super().__init__(problem)
        self._model = problem.model.mean
        self._task, self._solved = _solved(problem)
        self._tests = self._task.tests
        telling = np.isin(np.arange(self._model.shape[1]), self._tests)
        self._cells = self._model.possible & telling[:, None]
        evidence = self._model.log_likelihoods[:, self._cells]
        evidence = evidence - evidence.mean(axis=0)
        self._axes = np.linalg.svd(evidence, full_matrices=False)[0]
        self._axes = self._axes[:, : np.linalg.matrix_rank(evidence)]
        self._moves = evidence.T @ self._axes
        self._trees: dict[tuple[int, bytes], tuple[KDTree, np.ndarray]] = {}

    @property
    def proven_floor(self) -> Row | None:
        fields = {"risk_floor": least_error(self.problem), "best": METHOD}
        return None if self.problem.model.fitted else fields

    def choose(self, state: State) -> np.ndarray:
        legal = self.legal(state)[:, : len(self._cells)] & self._cells.any(axis=1)
        actions = best_declarations(self.problem, state.log_belief).actions
        going_on = legal.any(axis=1) & (state.steps < self.problem.horizon)
        planned = going_on & (state.steps < self._task.budget - 1)
        if state.seen is not None:
            planned &= state.seen[:, self._cells].sum(axis=1) == state.steps
        if self._task.single_use and state.uses is not None:
            planned &= state.uses[:, self._tests].sum(axis=1) == state.steps
        rows = np.flatnonzero(planned)
        if len(rows):
            actions[rows] = self._tests[self._solved.best_tests(self._counts(state.take(rows)))]
        rows = np.flatnonzero(going_on & ~planned)
        if len(rows):
            actions[rows] = self._best_last_tests(state.log_belief[:, rows], legal[rows])
        return actions

    def _best_last_tests(self, log_belief: np.ndarray, legal: np.ndarray) -> np.ndarray:
        model = self._model
        beliefs = posterior(log_belief)
        errors = np.zeros(legal.shape)
        for u in self._tests:
            masses = (
                beliefs[own].T @ model.likelihoods[own, u] for own in model.prior_within_class > 0
            )
            errors[:, u] = wrong_mass(masses).sum(axis=1)
        return np.where(legal, errors, np.inf).argmin(axis=1)

    def _counts(self, state: State) -> np.ndarray:
        """Where they are not on record, as in an observation: those of the nearest belief."""
        if state.seen is not None:
            return state.seen[:, self._cells]
        points = (state.log_belief.T - np.log(self._model.prior)) @ self._axes
        uses = np.zeros((len(points), 0), bool)
        if self._task.single_use and state.uses is not None:
            uses = state.uses[:, self._tests] > 0
        groups: dict[tuple[int, bytes], list[int]] = {}
        for row, steps in enumerate(state.steps.tolist()):
            groups.setdefault((steps, uses[row].tobytes()), []).append(row)
        counts = np.zeros((len(points), len(self._moves)), np.int8)
        for key, rows in groups.items():
            tree, states = self._tree(key)
            counts[rows] = states[tree.query(points[rows])[1]]
        return counts

    def _tree(self, key: tuple[int, bytes]) -> tuple["KDTree", np.ndarray]:
        from scipy.spatial import KDTree

        if key not in self._trees:
            states = self._solved.states_like(np.frombuffer(key[1], bool), key[0])
            self._trees[key] = KDTree(states @ self._moves, balanced_tree=False), states
        return self._trees[key]
