"""The `optimal` agent, where dynamic programming is exact."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aht_gym._utils.formatting import Row
from aht_gym.bounds.common.exact_optimum import METHOD, check_in_reach, exact_optimum, planned_for
from aht_gym.bounds.common.hypothesis_sets import HypothesisSets
from aht_gym.bounds.common.outcome_sets import Allowance, OutcomeSets
from aht_gym.core.actions import action_count
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of

_MOST_KEPT_STATES = 1e8  # over the plans for episodes that have lost some of their allowance


class Exact(Strategy):
    """Looks its action up by the state. A fitted model is planned for by its mean table.

    A test may be unavailable, and a reading that the model does not know costs its step and tells
    nothing. Such an episode gets a plan of its own, over the tests, steps and budget that are left.

    Args:
        floor_fields: Gives the entries of `bounds` for a floor under the objective.
    """

    def __init__(self, problem: BaseProblem, floor_fields: Callable[[float], Row]) -> None:
        super().__init__(problem)
        check_in_reach(problem)
        self._known = planned_for(problem)
        self._optimum = exact_optimum(self._known)
        self._floor_fields = floor_fields
        self._plans: dict[Allowance, tuple[OutcomeSets, np.ndarray]] = {}
        self.declares = problem.stops
        self.needs_counts = self._optimum.states.needs_counts

    @property
    def proven_floor(self) -> Row | None:
        fields = self._floor_fields(self._optimum.floor) | {"best": METHOD}
        return None if self.problem.model.fitted else fields

    def choose(self, state: State) -> np.ndarray:
        optimum = self._optimum
        if state.seen is not None:
            state = replace(state, seen=transitions_of(self.problem).believed(state, state.seen))
        if isinstance(optimum.states, OutcomeSets):
            state = replace(state, seen=optimum.states.outcomes_seen(state))
        indices = optimum.states.index(state)
        options = np.array([plan.actions[indices] for plan in optimum.plans], np.int64)
        if isinstance(optimum.states, HypothesisSets):
            self._replan_without_spent_tests(state, indices, options)
        elif self.needs_counts:
            self._replan_within_allowances(state, options)
        declaring = options >= self.problem.model.shape[1]
        if not self.declares and declaring.any():  # the first legal experiment stands in
            options = np.where(declaring, self.legal(state).argmax(axis=1), options)
        if not optimum.weights:
            return options[0]
        probabilities = np.zeros((len(indices), action_count(self.problem, self.declares)))
        for actions, weights in zip(options, optimum.weights, strict=True):
            probabilities[np.arange(len(indices)), actions] += weights[indices] + 1e-300
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def _replan_within_allowances(self, state: State, options: np.ndarray) -> None:
        """Change `options` [plans, n] for the episodes that have lost some of their allowance."""
        if state.seen is None or state.uses is None:
            return
        readings = state.seen.sum(axis=2)
        lost_uses = np.maximum(state.uses - readings, 0)
        lost_steps = state.steps - readings.sum(axis=1)
        whole = Allowance.of(self._known)
        groups: dict[Allowance, list[int]] = {}
        for e in np.flatnonzero(lost_uses.any(axis=1) | (lost_steps > 0)).tolist():
            uses = np.clip(self._known.model.use_limits - lost_uses[e], 0, whole.uses)
            budget = whole.budget
            if state.spent is not None and lost_steps[e]:
                budget -= state.spent[e] - readings[e] @ self._known.costs
            left = Allowance(tuple(uses.tolist()), int(whole.horizon - lost_steps[e]), budget)
            groups.setdefault(left, []).append(e)
        for allowance, rows in groups.items():
            states, table = self._plan_within(allowance)
            options[:, rows] = table[states.index(state.take(np.array(rows)))]

    def _replan_without_spent_tests(
        self, state: State, indices: np.ndarray, options: np.ndarray
    ) -> None:
        """The same where outcomes are sure. A test that is used up may have told nothing."""
        if state.uses is None:
            return
        spent = state.uses >= self._known.model.use_limits
        lost = state.uses.sum(axis=1) > state.steps
        stuck = (spent & (options[0, :, None] == np.arange(spent.shape[1]))).any(axis=1)
        for pattern in np.unique(spent[lost | stuck], axis=0):
            costs = np.where(pattern, np.inf, self._known.linear_objective().costs)
            rows = (lost | stuck) & (spent == pattern).all(axis=1)
            plan = self._optimum.states.solve(costs, self._optimum.losses)
            options[:, rows] = plan.actions[indices[rows]]

    def _plan_within(self, allowance: Allowance) -> tuple[OutcomeSets, np.ndarray]:
        found = self._plans.get(allowance)
        if found is None:
            states = OutcomeSets(self._known, allowance)
            plan = states.solve(self._known.linear_objective().costs, self._optimum.losses)
            found = states, plan.actions
            if sum(kept.size for kept, _ in list(self._plans.values())) > _MOST_KEPT_STATES:
                self._plans = {}
            self._plans[allowance] = found
        return found
