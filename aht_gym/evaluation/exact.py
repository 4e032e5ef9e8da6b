"""Follow every belief that a policy can reach, merging the ones that coincide.

Nothing is assumed of the model. If its log-likelihood ratios lie on a lattice, or the horizon is
short, the beliefs stay few; if not, the budget runs out and the caller hears of it early.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aht_gym.engine.compiling import compiled
from aht_gym.engine.dynamics import State, evidence_table
from aht_gym.engine.policy import Policy
from aht_gym.engine.progress import metered
from aht_gym.engine.worlds import Urn
from aht_gym.errors import InputError
from aht_gym.problem import Problem

_RESOLUTION = 1e-9  # beliefs whose log-ratios agree to this are merged
_NEGLIGIBLE = 1e-17  # times ε: a branch with less chance is dropped


@dataclass(frozen=True)
class Budget:
    """Limits on exact evaluation, both counted in beliefs × (M + 1) numbers."""

    held: float  # at one step
    total: float  # branches followed, over all steps

    def shared_by(self, runs: int) -> "Budget":
        return Budget(self.held, self.total / runs)

    def exceeded(self, step: int, width: int) -> "OverBudget":
        return OverBudget(
            f"Exact evaluation is past its budget at step {step}: it holds at most "
            f"{int(self.held // width):,} beliefs and follows {int(self.total // width):,} "
            "branches. Use the sampled method, or a shorter horizon."
        )


FULL = Budget(held=1.6e7, total=1.6e9)
CHEAP = Budget(held=8e5, total=1.6e8)


class OverBudget(InputError):
    """Too many beliefs are reachable for exact evaluation."""


def final_beliefs(
    problem: Problem, policy: Policy, truth: int, budget: Budget
) -> tuple[np.ndarray, np.ndarray]:
    """Every final log-belief [M, n] and its chance [n] under `truth`."""
    model = problem.model
    if model.urn is not None:
        return _spread_urns(problem, policy, truth, budget)
    return spread(
        np.log(model.prior),
        evidence_table(model),
        model.likelihoods[truth],
        lambda log_belief, step: policy.choose(State.at(log_belief, step)),
        problem,
        budget,
    )


def spread(
    start: np.ndarray,
    increments: np.ndarray,
    outcome_chances: np.ndarray,
    choose: Callable[[np.ndarray, int], np.ndarray],
    problem: Problem,
    budget: Budget,
) -> tuple[np.ndarray, np.ndarray]:
    """The law of a controlled walk from `start` [K], by `increments` [K, U·Y], at the horizon.

    Points that differ by a constant in all K coordinates count as one.
    """
    walk = Walk(start, increments, outcome_chances, _NEGLIGIBLE * problem.epsilon, budget)
    for step in metered("following every belief", range(problem.horizon)):
        # The beliefs seldom thin out, so what this step costs is a fair floor for each one to come.
        walk.step(choose(walk.points, step), problem.horizon - step)
    return walk.points, walk.chances


class Walk:
    """`points` [K, n] with their `chances` [n]. A branch with less than `cutoff` is dropped."""

    def __init__(
        self,
        start: np.ndarray,
        increments: np.ndarray,
        outcome_chances: np.ndarray,
        cutoff: float,
        budget: Budget,
    ) -> None:
        self.points, self.chances = start[:, None].copy(), np.ones(1)
        self._tables, self._budget = (increments, np.array(outcome_chances), cutoff), budget
        self._spent, self._steps = 0.0, 0

    def step(self, choice: np.ndarray, to_come: int) -> None:
        """Do the experiments chosen, if the budget has room for `to_come` steps like this one."""
        if choice.ndim == 1:
            options, shares = choice[:, None].copy(), np.ones((1, 1))
        else:
            options, shares = np.arange(choice.shape[1])[None, :], choice
        width, outcomes = len(self.points) + 1, self._tables[1].shape[1]
        branches = np.count_nonzero(shares) / len(shares) * len(self.chances) * outcomes
        self._steps += 1
        if self._spent + branches * width * to_come > self._budget.total:
            raise self._budget.exceeded(self._steps, width)
        self._spent += branches * width
        room = min(int(self._budget.held // width), int(branches) + 1)
        self.points, self.chances = _branch(
            self.points, self.chances, options, shares, *self._tables, room
        )
        if len(self.chances) == 0:
            raise self._budget.exceeded(self._steps, width)


def _spread_urns(
    problem: Problem, policy: Policy, truth: int, budget: Budget
) -> tuple[np.ndarray, np.ndarray]:
    """With a fitted model, episodes merge where they have seen the same outcomes in any order."""
    model, urn = problem.model, Urn(problem.model)
    state = State.start(model, 1)
    chances: np.ndarray = np.ones(1)
    width = sum(model.shape) + model.likelihoods[0].size
    for step in metered("following every belief", range(problem.horizon)):
        choice = policy.choose(state)
        shares = np.eye(model.shape[1])[choice] if choice.ndim == 1 else choice
        shares = shares * chances[:, None]
        which, experiments = (x.copy() for x in np.nonzero(shares))
        cost = len(which) * model.shape[2] * width
        if cost > budget.held or 20 * cost * (problem.horizon - step) > budget.total:
            raise budget.exceeded(step + 1, width)
        state = state.take(which)
        ahead = urn.predict(state, experiments)[0][truth] * shares[which, experiments, None]
        which, outcomes = np.nonzero(ahead)
        state = state.take(which)
        urn.tell(state, experiments[which], outcomes.copy())
        state.steps += 1
        assert state.seen is not None
        keys = state.seen.reshape(len(which), -1).view(f"V{state.seen[0].nbytes}").ravel()
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        state, chances = state.take(firsts), np.bincount(groups, ahead[which, outcomes])
    return state.log_belief, chances


@compiled
def _branch(
    points: np.ndarray,
    chances: np.ndarray,
    options: np.ndarray,
    shares: np.ndarray,
    increments: np.ndarray,
    outcome_chances: np.ndarray,
    cutoff: float,
    room: int,
) -> tuple[np.ndarray, np.ndarray]:
    """One step, merged through a hash table. Returns no points if there are more than `room`."""
    width, outcomes = len(points), outcome_chances.shape[1]
    bits = 2
    while 1 << bits < 2 * room:
        bits += 1
    slots = np.full(1 << bits, -1, np.int32)
    found, mass = np.empty((room + 1, width)), np.empty(room + 1)
    size = 0
    for e in range(len(chances)):
        for k in range(options.shape[1]):
            share = chances[e] * shares[min(e, len(shares) - 1), k]
            action = options[min(e, len(options) - 1), k]
            for y in range(outcomes):
                chance = share * outcome_chances[action, y]
                if chance <= cutoff:
                    continue
                cell = action * outcomes + y
                base = points[0, e] + increments[0, cell]
                code = np.uint64(0)
                for m in range(width):
                    found[size, m] = points[m, e] + increments[m, cell] - base
                    rounded = np.int64(np.floor(found[size, m] * 1e6 + 0.5))
                    code = (code ^ np.uint64(rounded)) * np.uint64(0x9E3779B97F4A7C15)
                    code ^= code >> np.uint64(29)
                slot = np.int64(code >> np.uint64(64 - bits))
                while slots[slot] >= 0:
                    distance = 0.0
                    for m in range(width):
                        distance = max(distance, abs(found[slots[slot], m] - found[size, m]))
                    if distance < _RESOLUTION:
                        break
                    slot = (slot + 1) & (len(slots) - 1)
                if slots[slot] >= 0:
                    mass[slots[slot]] += chance
                elif size == room:
                    return np.empty((width, 0)), np.empty(0)
                else:
                    slots[slot], mass[size] = size, chance
                    size += 1
    return np.ascontiguousarray(found[:size].T), mass[:size]
