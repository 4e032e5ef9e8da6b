"""The exact optimum, by dynamic programming over every set of outcomes that an episode can see.

The order of readings does not change the belief, so a state is how often each experiment has given
each outcome: (Y + 1)^U states for single-use tests. Values are unnormalised, that is, multiplied
by the probability of one sequence of readings that leads to the state.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined
from aht_gym.bounds.common.state_space import TIE, Plan, StateSpace, Usage, normalised
from aht_gym.core.beliefs import log_sum_exp
from aht_gym.core.models.model import INFINITE, Model
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import BUDGET_SLACK
from aht_gym.core.state import State

_MOST_STATES = 2e7
_MOST_WORK = 6e9
_MOST_LISTS = 2_048  # of the states that an observation could stand for
_DEEPEST = 500.0  # nats: a longer sequence's probability could underflow


class _Space(NamedTuple):
    """A state's index has a digit for each experiment, which says what that one has given.

    Attributes:
        radices, strides: [U], of the digits.
        sizes: [U, digits], the number of readings.
        successors: [U, digits, Y], the digit after one more outcome, or −1 if there can be none.
        likelihoods: [U, digits, M], of one sequence of those readings.
    """

    radices: np.ndarray
    strides: np.ndarray
    sizes: np.ndarray
    successors: np.ndarray
    likelihoods: np.ndarray
    prior: np.ndarray
    class_of: np.ndarray
    costs: np.ndarray
    budget: float
    horizon: int
    stops: bool


class Allowance(NamedTuple):
    """What an episode may use: the readings of each experiment, the steps, and the budget."""

    uses: tuple[int, ...]
    horizon: int
    budget: float

    @classmethod
    def of(cls, problem: BaseProblem) -> "Allowance":
        budget = (problem.budget or math.inf) * BUDGET_SLACK
        uses = tuple(
            int(min(limit, problem.horizon, budget / cost if cost else math.inf))
            for limit, cost in zip(problem.model.use_limits.tolist(), problem.costs, strict=True)
        )
        return cls(uses, problem.horizon, budget)


def can_enumerate(problem: BaseProblem) -> bool:
    model = problem.model
    limits = Allowance.of(problem).uses
    possible = model.possible.sum(axis=1).tolist()
    if min(problem.horizon, sum(limits)) * math.log(max(possible)) > _DEEPEST:
        return False
    radices = [math.comb(limit + y, y) for limit, y in zip(limits, possible, strict=True)]
    each = 2 * model.shape[0] + sum(possible) + len(model.labels) ** 2
    tables = max(radices) * model.shape[1] * (model.shape[0] + model.shape[2])
    return math.prod(radices) <= min(_MOST_STATES, _MOST_WORK / each) and tables <= _MOST_STATES / 4


class OutcomeSets(StateSpace):
    """The states of a problem that `can_enumerate`, within its own `allowance` or a smaller one."""

    needs_counts = True

    def __init__(self, problem: BaseProblem, allowance: Allowance | None = None) -> None:
        self.problem = problem
        model = problem.model
        allowance = allowance or Allowance.of(problem)
        digits = [_digits(model, u, limit) for u, limit in enumerate(allowance.uses)]
        self._counts = [counts for counts, _ in digits]
        radices = np.array([len(counts) for counts, _ in digits])
        shape = (len(radices), radices.max())
        sizes = np.zeros(shape, np.int64)
        successors = np.full((*shape, model.shape[2]), -1)
        self._logs = np.zeros((*shape, model.shape[0]))
        for u, (counts, following) in enumerate(digits):
            sizes[u, : len(counts)] = counts.sum(axis=1)
            successors[u, : len(counts)] = following
            self._logs[u, : len(counts)] = counts @ model.log_likelihoods[:, u].T
        self._candidates: dict[object, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self.size = math.prod(radices.tolist())
        self._space = _Space(
            radices=radices,
            strides=self.size // np.cumprod(radices),
            sizes=sizes,
            successors=successors,
            likelihoods=np.exp(self._logs),
            prior=np.array(model.prior),
            class_of=np.array(model.class_of),
            costs=np.array(problem.costs),
            budget=allowance.budget,
            horizon=min(allowance.horizon, sum(allowance.uses)),
            stops=problem.stops,
        )

    def solve(self, costs: np.ndarray, losses: np.ndarray) -> Plan:
        allowed = np.flatnonzero(np.isfinite(losses).all(axis=0))
        values = np.zeros(self.size)
        actions = np.zeros(self.size, np.int16)
        _back_up(
            self._space, costs, np.ascontiguousarray(losses[:, allowed].T), allowed, values, actions
        )
        return Plan(float(values[0]), values, actions)

    def follow(self, actions: np.ndarray) -> Usage:
        classes = len(self.problem.model.labels)
        paths = np.zeros(self.size)
        uses = np.zeros(len(self._space.radices))
        decisions = np.zeros((classes, classes + 1))
        _follow(self._space, actions, uses, decisions, paths)
        return Usage(uses, decisions, visits=paths)

    def index(self, state: State) -> np.ndarray:
        return _index(self._space, self.outcomes_seen(state))

    def values_at(self, plan: Plan, state: State) -> np.ndarray:
        model = self.problem.model
        seen = self.outcomes_seen(state)
        log_masses = np.tensordot(model.log_likelihoods, seen, axes=((1, 2), (1, 2)))
        mass = np.exp(log_sum_exp(log_masses + np.log(model.prior)[:, None]))
        return plan.values[_index(self._space, seen)] / np.maximum(mass, 1e-300)

    def outcomes_seen(self, state: State) -> np.ndarray:
        """[n, U, Y]. Where they are not on record, as in an observation, the belief tells them."""
        if state.seen is not None:
            return state.seen
        indices = np.array([self._nearest(state, e) for e in range(len(state.steps))], np.int64)
        digits = indices[:, None] // self._space.strides % self._space.radices
        counts = [own[digits[:, u]] for u, own in enumerate(self._counts)]
        return np.stack(counts, axis=1).astype(np.int32)

    def _nearest(self, state: State, e: int) -> int:
        limited = self.problem.model.use_limits < UNLIMITED
        uses = None if state.uses is None else tuple(np.where(limited, state.uses[e], -1).tolist())
        key = (uses, int(state.steps[e]))
        found = self._candidates.get(key) or self._list_candidates(*key)
        if len(self._candidates) < _MOST_LISTS:
            self._candidates[key] = found
        indices, logs, spent = found
        distance = np.ptp(logs - normalised(state.log_belief[None, :, e]), axis=1)
        if state.spent is not None:
            distance += np.abs(spent - state.spent[e]) / self._space.budget
        return int(indices[distance.argmin()]) if len(distance) else 0

    def _list_candidates(
        self, uses: tuple[int, ...] | None, steps: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The index, log-belief and cost of each state with these steps and uses (−1 for any)."""
        space = self._space
        logs = np.log(self.problem.model.prior)[None]
        indices, taken, spent = np.zeros((3, 1))
        # With more uses than steps, some of them gave no reading.
        unavailable = uses is not None and sum(max(x, 0) for x in uses) > steps
        for u, radix in enumerate(space.radices):
            sizes = space.sizes[u, :radix]
            fits = np.add.outer(taken, sizes) <= steps
            if uses is not None and uses[u] >= 0:
                fits &= sizes <= uses[u] if unavailable else sizes == uses[u]
            rows, digits = np.nonzero(fits)
            logs = logs[rows] + self._logs[u, digits]
            indices = indices[rows] + digits * space.strides[u]
            taken = taken[rows] + sizes[digits]
            spent = spent[rows] + sizes[digits] * space.costs[u]
        kept = (taken == taken.max(initial=0)) & (logs.max(axis=1) > -INFINITE)
        return indices[kept], normalised(logs[kept]), spent[kept]


def _digits(model: Model, experiment: int, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Each multiset of up to `limit` outcomes as counts [digits, Y], and its successors."""
    possible = np.flatnonzero(model.possible[experiment]).tolist()
    multisets = (x for n in range(limit + 1) for x in combinations_with_replacement(possible, n))
    counts = np.array(
        [np.bincount(np.array(x, np.intp), minlength=model.shape[2]) for x in multisets]
    )
    places = {row.tobytes(): k for k, row in enumerate(counts)}
    more = np.eye(model.shape[2], dtype=counts.dtype)
    return counts, np.array([[places.get(x.tobytes(), -1) for x in row + more] for row in counts])


@compiled
def _back_up(
    space: _Space,
    costs: np.ndarray,
    losses: np.ndarray,
    decisions: np.ndarray,
    values: np.ndarray,
    actions: np.ndarray,
) -> None:
    """By falling index, as each successor has a greater one. `losses` is [decisions, K]."""
    experiments = len(space.radices)
    hypotheses = len(space.prior)
    digits = space.radices - 1
    changed = 0
    masses = np.empty((experiments + 1, hypotheses))
    classes = np.empty(losses.shape[1])
    steps = np.zeros(experiments + 1, np.int64)
    spent = np.zeros(experiments + 1)
    for m in range(hypotheses):
        masses[0, m] = space.prior[m]
    for index in range(len(values) - 1, -1, -1):
        for u in range(changed, experiments):  # the products over the digits before it still hold
            size = space.sizes[u, digits[u]]
            steps[u + 1] = steps[u] + size
            spent[u + 1] = spent[u] + size * space.costs[u]
            for m in range(hypotheses):
                masses[u + 1, m] = masses[u, m] * space.likelihoods[u, digits[u], m]
        if steps[-1] <= space.horizon and spent[-1] <= space.budget:
            best = np.inf
            choice = 0
            mass = _pool(space.class_of, masses[-1], classes)
            for d in range(len(losses) if space.stops or steps[-1] == space.horizon else 0):
                loss = 0.0
                for k in range(len(classes)):
                    loss += losses[d, k] * classes[k]
                if loss < best * (1 - TIE):
                    best = loss
                    choice = experiments + decisions[d]
            for u in range(experiments if steps[-1] < space.horizon else 0):
                if spent[-1] + space.costs[u] <= space.budget:
                    value = costs[u] * mass + _successors_value(space, values, index, u, digits[u])
                    if value < best * (1 - TIE):
                        best = value
                        choice = u
            values[index] = best
            actions[index] = choice
        changed = experiments - 1
        while changed > 0 and digits[changed] == 0:
            digits[changed] = space.radices[changed] - 1
            changed -= 1
        digits[changed] -= 1


@inlined
def _pool(class_of: np.ndarray, masses: np.ndarray, classes: np.ndarray) -> float:
    total = 0.0
    for k in range(len(classes)):
        classes[k] = 0.0
    for m in range(len(masses)):
        classes[class_of[m]] += masses[m]
        total += masses[m]
    return total


@inlined
def _successors_value(space: _Space, values: np.ndarray, index: int, u: int, digit: int) -> float:
    """Their sum, or ∞ if the experiment is used up."""
    total = 0.0
    found = False
    for y in range(space.successors.shape[2]):
        following = space.successors[u, digit, y]
        if following >= 0:
            total = total + values[index + (following - digit) * space.strides[u]]
            found = True
    return total if found else np.inf


@compiled
def _follow(
    space: _Space, actions: np.ndarray, uses: np.ndarray, decisions: np.ndarray, paths: np.ndarray
) -> None:
    paths[0] = 1.0
    experiments = len(uses)
    for index in range(len(actions)):
        if paths[index] == 0:
            continue
        masses = paths[index] * space.prior
        action = actions[index]
        for u in range(experiments):
            masses *= space.likelihoods[u, index // space.strides[u] % space.radices[u]]
        if action >= experiments:
            for m in range(len(masses)):
                decisions[space.class_of[m], action - experiments] += masses[m]
            continue
        uses[action] += masses.sum()
        digit = index // space.strides[action] % space.radices[action]
        for following in space.successors[action, digit]:
            if following >= 0:
                paths[index + (following - digit) * space.strides[action]] += paths[index]


@compiled
def _index(space: _Space, seen: np.ndarray) -> np.ndarray:
    indices = np.zeros(len(seen), np.int64)
    for e in range(len(seen)):
        for u in range(seen.shape[1]):
            digit = 0
            for y in range(seen.shape[2]):
                for _ in range(seen[e, u, y]):
                    digit = max(space.successors[u, digit, y], digit)
            indices[e] += digit * space.strides[u]
    return indices
