"""The best policy of a problem with few states, and the floor that it proves.

For any Lagrange multipliers λ ≥ 0, the least mean of the loss plus λ times the constraints, less λ
times their bounds, is a floor. Column generation finds the best λ: a small linear programme mixes
the policies found so far, and its multipliers give the next one. By linear programming duality
the floor then equals the optimum, which that mixture attains.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError
from aht_gym.bounds.common.belief_layers import BeliefLayers, can_list_beliefs
from aht_gym.bounds.common.hypothesis_sets import MOST_BRANCHES, HypothesisSets, can_list_sets
from aht_gym.bounds.common.outcome_sets import OutcomeSets, can_enumerate
from aht_gym.bounds.common.state_space import Plan, StateSpace
from aht_gym.core.problems.base import BaseProblem

METHOD = "exact dynamic programming"
_FORBIDDEN = 1e200  # the loss of an error, where none is allowed
_ROUNDS = 60
_SETTLED = 1e-9
_ROUNDING = 1e-11  # of the value, for each step
_MOST_MULTIPLIER = 1e7  # in units of the objective for a whole bound, where a problem is infeasible


class Optimum(NamedTuple):
    """A mixture of policies, each with an action for every one of the `states`.

    Attributes:
        weights: Each policy's share of the visits to each state. They are empty for a lone policy.
        losses: [K, K + 1], with the constraints at the multipliers of the commonest policy.
    """

    floor: float
    states: StateSpace
    plans: list[Plan]
    weights: list[np.ndarray]
    losses: np.ndarray


class _Column(NamedTuple):
    """The policy that these `multipliers` give. `loads` are its constraints over their bounds."""

    multipliers: np.ndarray
    floor: float
    objective: float
    loads: np.ndarray


def needs_enumeration(problem: BaseProblem) -> bool:
    """Whether it is beyond the inductions on a grid of beliefs."""
    return problem.restricted or problem.model.has_classes or not problem.even_losses


def in_reach(problem: BaseProblem) -> bool:
    """Whether `exact_optimum` can solve it."""
    if can_list_sets(problem) or can_list_beliefs(problem):
        return True
    known = planned_for(problem)
    return must_be_exact(known) and can_enumerate(known)


def planned_for(problem: BaseProblem) -> BaseProblem:
    """With the mean table. An uncertain one's belief is not that table's, so states are counts."""
    known = problem.with_model(problem.model.mean)
    if problem.model.fitted and can_list_beliefs(known):
        return problem.with_model(known.model.replace(max_uses=problem.horizon))
    return known


def gives_the_floor(problem: BaseProblem) -> bool:
    """Whether it is in reach, and of a kind on which the other floors are loose."""
    return (needs_enumeration(problem) or problem.model.has_zeros) and in_reach(problem)


def must_be_exact(problem: BaseProblem) -> bool:
    """Whether `optimal` has no grid to fall back on."""
    return needs_enumeration(problem) or problem.model.deterministic or problem.asks_certainty


def check_in_reach(problem: BaseProblem) -> None:
    if in_reach(problem):
        return
    if problem.model.deterministic:
        raise InputError(
            "The optimal agent lists every set of hypotheses that the tests can leave. Here those "
            f"sets times the tests' outcomes pass the limit of {MOST_BRANCHES:,.0f}, or the budget "
            "can be spent in too many ways. Try info-gain or rollout, or train a policy."
        )
    raise InputError(
        "With classes, limited uses, a budget, uneven penalties or an error of 0, the optimal "
        "agent lists every set of outcomes, as for up to 15 single-use tests of two outcomes. "
        f"Under a budget of equal tests, it keeps dense tables of up to {limits.DENSE_CELLS:,} "
        "cells. This problem has too many. Try rollout, or train a policy."
    )


def state_space_of(problem: BaseProblem) -> StateSpace:
    if can_list_sets(problem):
        return HypothesisSets(problem)
    if can_list_beliefs(problem):
        return BeliefLayers(problem)
    return OutcomeSets(problem)


@lru_cache(maxsize=2)
def exact_optimum(problem: BaseProblem) -> Optimum:
    states = state_space_of(problem)
    goal = problem.linear_objective()
    margin = 1 - _ROUNDING * problem.horizon

    def lone_policy(losses: np.ndarray, most: float) -> Optimum:
        plan = states.solve(goal.costs, losses)
        return Optimum(min(plan.value * margin, most), states, [plan], weights=[], losses=losses)

    if not len(goal.bounds):
        return lone_policy(goal.losses, most=np.inf)
    unit = float(goal.costs.max() * problem.horizon) or 1.0  # no policy's objective is greater
    if problem.asks_certainty:
        return lone_policy(goal.lagrangian(np.array([_FORBIDDEN])), most=unit)

    def column(multipliers: np.ndarray) -> _Column:
        value, _, actions = states.solve(goal.costs, goal.lagrangian(multipliers))
        uses, decisions, _ = states.follow(actions)
        objective = uses @ goal.costs + (decisions * np.where(decisions > 0, goal.losses, 0)).sum()
        loads = (goal.constraints * decisions).sum(axis=(1, 2)) / goal.bounds
        floor = value * margin - multipliers @ goal.bounds
        return _Column(multipliers, floor, float(objective), loads)

    columns = [column(share * unit / goal.bounds) for share in (0.01, 100.0)]
    for _ in range(_ROUNDS):
        mixed, multipliers, _ = _best_mix(columns, unit)
        columns.append(column(multipliers / goal.bounds))
        floor = max(x.floor for x in columns)
        if floor >= min(mixed * (1 - 30 * _SETTLED), unit):
            break
    shares = _best_mix(columns, unit)[2]
    used = np.flatnonzero(shares > 1e-12)
    plans = [states.solve(goal.costs, goal.lagrangian(columns[k].multipliers)) for k in used]
    weights = []
    if len(used) > 1:
        pairs = zip(shares[used], plans, strict=True)
        weights = [share * states.follow(plan.actions).visits for share, plan in pairs]
    losses = goal.lagrangian(columns[shares.argmax()].multipliers)
    return Optimum(min(max(floor, 0.0), unit), states, plans, weights, losses)


def _best_mix(columns: list[_Column], unit: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The least objective of a mixture of the policies, its multipliers, and the mixture."""
    from scipy.optimize import linprog

    loads = np.array([x.loads for x in columns]).T
    objectives = np.array([x.objective for x in columns])
    scale = min((x.objective for x in columns if x.loads.max() <= 1), default=unit) or unit
    slack = np.eye(len(loads))
    found = linprog(
        np.append(np.minimum(objectives / scale, 1e9), np.full(len(loads), _MOST_MULTIPLIER)),
        np.hstack([np.minimum(loads, 1e9), -slack]),
        np.full(len(loads), 1 - _SETTLED),
        [np.append(np.ones(len(columns)), 0 * slack[0])],
        [1.0],
    )
    if not found.success:
        return 0.0, np.zeros(len(loads)), np.eye(len(columns))[loads.max(axis=0).argmin()]
    multipliers = np.maximum(-found.ineqlin.marginals, 0) * scale
    return found.fun * scale, multipliers, found.x[: len(columns)]
