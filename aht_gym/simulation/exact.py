"""Follow every belief that a policy can reach, merging the ones that coincide.

Nothing is assumed of the model. If its log-likelihood ratios lie on a lattice, or the horizon is
short, the beliefs stay few; if not, the budget runs out and the caller hears of it early.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aht_gym._utils.compiling import compiled, inlined
from aht_gym._utils.errors import InputError
from aht_gym._utils.progress import metered
from aht_gym.core.actions import action_count, unmasked
from aht_gym.core.endings import Endings
from aht_gym.core.models.model import INFINITE, RULED_OUT
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import NOTHING, State
from aht_gym.core.transitions import transitions_of
from aht_gym.simulation.request import Request

_STAGE = "following every belief"
_RESOLUTION = 1e-9  # beliefs whose log-ratios agree to this are merged
NEGLIGIBLE = 1e-17  # times ε: a branch with less probability is dropped
_SPENT_OUT = 1e6  # times the cutoff: a walk with less probability still in play has ended


@dataclass(frozen=True)
class Budget:
    """Limits on exact evaluation, both counted in beliefs × (M + 1) numbers."""

    held: float  # at one step
    total: float  # branches followed, over all steps

    def exceeded(self, step: int, width: int) -> "OverBudget":
        return OverBudget(
            f"Exact evaluation is past its budget at step {step}: it holds at most "
            f"{int(self.held // width):,} beliefs and follows {int(self.total // width):,} "
            "branches. Use the sampled method, or a shorter horizon."
        )


FULL = Budget(held=1.6e7, total=1.6e9)
CHEAP = Budget(held=8e5, total=1.6e8)


class OverBudget(InputError):
    """Exact evaluation is ruled out, as when too many beliefs are reachable."""


class Walk(ABC):
    """The distribution of the state under one truth, followed step by step.

    `truth` is the outcomes' probabilities [U, Y], or for a `CountWalk` the class that gives them.

    Attributes:
        state, probabilities: Each distinct state that is reached, and its probability [n]. A
            branch with less probability than `cutoff` is dropped.
    """

    def __init__(
        self,
        problem: BaseProblem,
        counts: bool,
        truth: int | np.ndarray,
        cutoff: float,
        budget: Budget,
    ) -> None:
        self._transitions = transitions_of(problem)
        self.state = self._transitions.start(1, counts)
        self.probabilities: np.ndarray = np.ones(1)
        self._truth = truth
        self._cutoff = cutoff
        self._budget = budget
        self._spent = 0.0
        self._steps = 0

    @abstractmethod
    def step(self, choice: np.ndarray, to_come: int) -> None:
        """Do the experiments chosen, if the budget has room for `to_come` steps like this one.

        `choice` is experiments [n], or their probabilities [n or 1, U], which may sum to under 1.
        """


class BeliefWalk(Walk):
    """Merges states with the same belief. Log-beliefs that differ by a constant count as one."""

    def step(self, choice: np.ndarray, to_come: int) -> None:
        if choice.ndim == 1:
            options = choice[:, None].copy()
            shares = np.ones((1, 1))
        else:
            options = np.arange(choice.shape[1])[None, :]
            shares = choice
        points = self.state.log_belief
        outcomes = self._transitions.model.shape[2]
        width = len(points) + 1
        branches = np.count_nonzero(shares) / len(shares) * len(self.probabilities) * outcomes
        self._steps += 1
        if self._spent + branches * width * to_come > self._budget.total:
            raise self._budget.exceeded(self._steps, width)
        self._spent += branches * width
        room = min(int(self._budget.held // width), int(branches) + 1)
        tables = (self._transitions.evidence, np.array(self._truth))
        points, self.probabilities = _branch(
            points, self.probabilities, options, shares, *tables, self._cutoff, room
        )
        if len(self.probabilities) == 0:
            raise self._budget.exceeded(self._steps, width)
        self.state = State.at(points, self._steps)


class CountWalk(Walk):
    """Merges states that have seen the same outcomes in any order.

    Each outcome of each experiment has a random 64-bit code, and a state is known by their sum.
    """

    _OVERHEAD = 20  # how many times as slow a number is here as in a `BeliefWalk`
    _keys = np.zeros(1, np.uint64)  # of the states

    @cached_property
    def _codes(self) -> np.ndarray:
        shape = self._transitions.model.shape[1:]
        return np.random.default_rng(0).integers(2**64, size=shape, dtype=np.uint64)

    def step(self, choice: np.ndarray, to_come: int) -> None:
        transitions = self._transitions
        budget = self._budget
        shape = transitions.model.shape
        width = sum(shape) + (0 if self.state.seen is None else shape[1] * shape[2])
        chosen = np.eye(shape[1])[choice] if choice.ndim == 1 else choice
        shares = chosen * self.probabilities[:, None]
        rows, experiments = (x.copy() for x in np.nonzero(shares))
        cost = len(rows) * shape[2] * width
        self._steps += 1
        self._spent += cost * self._OVERHEAD / 4
        if cost > budget.held or max(self._spent, self._OVERHEAD * cost * to_come) > budget.total:
            raise budget.exceeded(self._steps, width)
        if isinstance(self._truth, np.ndarray):
            ahead = self._truth[experiments]
        else:
            ahead = transitions.class_probabilities(self.state.take(rows), experiments)[self._truth]
        ahead = ahead * shares[rows, experiments, None]
        branches, seen = np.nonzero(ahead > self._cutoff)
        keys = self._keys[rows[branches]] + self._codes[experiments[branches], seen]
        self._keys, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        self.state = self.state.take(rows[branches[firsts]])
        transitions.update(self.state, experiments[branches[firsts]], seen[firsts])
        self.probabilities = np.bincount(groups, ahead[branches, seen])


def attempt(request: Request) -> AbstractContextManager[None]:
    """Leave this block if exact evaluation is ruled out, unless the request insists on it."""
    return nullcontext() if request.method == "exact" else suppress(OverBudget)


def exact_endings(
    problem: BaseProblem, policy: Policy, request: Request, cutoff: float
) -> Iterator[tuple[int, Endings]]:
    """Every way in which an episode can end, under each declarable class in turn.

    With the request's `true_tables`, outcomes come from one of those, and every class has its turn.
    An ending's weight is its probability. Paths of different costs merge, so `spent` is right only
    in its weighted sum. Raises `OverBudget` if there are too many, or the request is to sample.
    """
    if request.method == "exact" and not policy.markov:
        raise InputError(
            "Exact evaluation needs a policy of belief and time alone, and this one reads past "
            "outcomes. Use the sampled method."
        )
    if request.method not in ("auto", "exact") or not policy.markov:
        raise OverBudget
    belief_suffices = transitions_of(problem).memoryless and not policy.needs_counts
    runs = _runs(problem, request.true_tables, belief_suffices)
    whole = FULL if request.method == "exact" else CHEAP
    budget = Budget(whole.held, whole.total / (len(runs) * policy.slowness))
    kind = BeliefWalk if belief_suffices else CountWalk
    for true_class, share, truth in runs:
        walk = kind(problem, policy.needs_counts, truth, cutoff, budget)
        walk.probabilities *= share
        if problem.stops:
            for endings in _follow_to_stops(problem, policy, walk, cutoff):
                yield true_class, endings
        else:
            yield true_class, _follow_to_horizon(problem, policy, walk)


def _runs(
    problem: BaseProblem, tables: np.ndarray | None, belief_suffices: bool
) -> list[tuple[int, float, int | np.ndarray]]:
    """For each walk: its true class, its share of that class, and its `truth`."""
    model = problem.model
    if tables is None and not belief_suffices:
        return [(k, 1.0, k) for k in problem.declarable]
    hypotheses = problem.confirmable if tables is None else range(model.shape[0])
    tables = model.likelihoods[None] if tables is None else tables
    if not belief_suffices and model.has_zeros and tables[:, model.likelihoods == 0].any():
        raise OverBudget(
            "The true model gives outcomes that the stated one rules out, so the order of the "
            "readings matters, which exact evaluation cannot follow here. Use the sampled method."
        )
    shares = model.prior_within_class.sum(axis=0) / len(tables)  # a column has one entry
    return [(int(model.class_of[i]), shares[i], table[i]) for table in tables for i in hypotheses]


def _follow_to_horizon(problem: BaseProblem, policy: Policy, walk: Walk) -> Endings:
    for step in metered(_STAGE, range(problem.horizon)):
        # The beliefs seldom thin out, so each step to come will cost at least as much as this.
        walk.step(_unmasked_choice(problem, policy, walk.state), problem.horizon - step)
    steps = walk.state.steps
    actions = np.full(len(steps), NOTHING)
    return Endings(walk.state.log_belief, actions, steps, 1.0 * steps, walk.probabilities)


def _follow_to_stops(
    problem: BaseProblem, policy: Policy, walk: Walk, cutoff: float
) -> Iterator[Endings]:
    """Take off the probability that declares at each step, and move the rest on."""
    experiments = problem.model.shape[1]
    unbilled = 0.0
    for step in metered(_STAGE, range(problem.horizon + 1)):
        state = walk.state
        choice = _unmasked_choice(problem, policy, state)
        rows, decisions = np.nonzero(choice[:, experiments:])
        actions = experiments + decisions
        weights = walk.probabilities[rows] * choice[rows, actions]
        if weights.sum() > 0:
            spent = np.full(len(rows), unbilled / weights.sum())
            unbilled = 0.0
            beliefs = state.log_belief.take(rows, axis=1)
            yield Endings(beliefs, actions, state.steps[rows], spent, weights)
        continuing = np.ascontiguousarray(choice[:, :experiments])
        used = walk.probabilities @ continuing
        if step == problem.horizon or used.sum() < _SPENT_OUT * cutoff:
            return
        unbilled += float(used @ problem.costs)
        walk.step(continuing, 1)


def _unmasked_choice(problem: BaseProblem, policy: Policy, state: State) -> np.ndarray:
    """The policy's choice, with each masked action's probability moved to what it does."""
    choice = policy.choose(state)
    count = len(state.steps)
    if not (problem.stops or problem.restricted or policy.declares):
        return choice
    if choice.ndim == 1 and not problem.stops:
        return unmasked(problem, state, choice)
    shares = np.zeros((count, action_count(problem, problem.stops)))
    if choice.ndim == 1:
        shares[np.arange(count), unmasked(problem, state, choice)] = 1
        return shares
    choice = np.broadcast_to(choice, (count, choice.shape[1]))
    for action in np.flatnonzero(choice.any(axis=0)):
        done = unmasked(problem, state, np.full(count, action))
        shares[np.arange(count), done] += choice[:, action]
    return shares


@compiled
def _branch(
    points: np.ndarray,
    probabilities: np.ndarray,
    options: np.ndarray,
    shares: np.ndarray,
    increments: np.ndarray,
    outcome_probabilities: np.ndarray,
    cutoff: float,
    room: int,
) -> tuple[np.ndarray, np.ndarray]:
    """One step, merged through a hash table. Returns no points if there are more than `room`."""
    width = len(points)
    outcomes = outcome_probabilities.shape[1]
    bits = 2
    while 1 << bits < 2 * room:
        bits += 1
    slots = np.full(1 << bits, -1, np.int32)
    found = np.empty((room + 1, width))
    mass = np.empty(room + 1)
    size = 0
    for e in range(len(probabilities)):
        for k in range(options.shape[1]):
            share = probabilities[e] * shares[min(e, len(shares) - 1), k]
            action = options[min(e, len(options) - 1), k]
            for y in range(outcomes):
                probability = share * outcome_probabilities[action, y]
                if probability <= cutoff:
                    continue
                code = _successor(points, e, increments, action * outcomes + y, found[size])
                slot = _slot_of(found, size, slots, np.int64(code >> np.uint64(64 - bits)))
                if slots[slot] >= 0:
                    mass[slots[slot]] += probability
                elif size == room:
                    return np.empty((width, 0)), np.empty(0)
                else:
                    slots[slot] = size
                    mass[size] = probability
                    size += 1
    return np.ascontiguousarray(found[:size].T), mass[:size]


@inlined
def _successor(
    points: np.ndarray, e: int, increments: np.ndarray, cell: int, out: np.ndarray
) -> np.uint64:
    """Write the next point, less its first finite coordinate, and return a hash of it."""
    base = points[0, e] + increments[0, cell]
    for m in range(1, len(out)):
        base = points[m, e] + increments[m, cell] if base < -INFINITE else base
    ignored = base < -INFINITE  # an outcome that rules out everything gives no evidence
    code = np.uint64(0)
    for m in range(len(out)):
        moved = max(points[m, e] + increments[m, cell] - base, RULED_OUT)
        out[m] = points[m, e] if ignored else moved
        rounded = np.int64(np.floor(max(out[m], -1e12) * 1e6 + 0.5))
        code = (code ^ np.uint64(rounded)) * np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing
        code ^= code >> np.uint64(29)
    return code


@inlined
def _slot_of(found: np.ndarray, new: int, slots: np.ndarray, slot: np.int64) -> np.int64:
    """From `slot` on, the first that is empty or holds the same point as `found[new]`."""
    while slots[slot] >= 0:
        distance = 0.0
        for m in range(found.shape[1]):
            distance = max(distance, abs(found[slots[slot], m] - found[new, m]))
        if distance < _RESOLUTION:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot
