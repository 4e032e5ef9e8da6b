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
        rows, replanned = self._replanned(state)
        options = []
        for plan in optimum.plans:
            actions = plan.actions[indices].astype(np.int64)
            actions[rows] = replanned
            options.append(self._playable(state, actions))
        if not optimum.weights:
            return options[0]
        probabilities = np.zeros((len(indices), action_count(self.problem, self.declares)))
        for actions, weights in zip(options, optimum.weights, strict=True):
            probabilities[np.arange(len(indices)), actions] += weights[indices] + 1e-300
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def _replanned(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The episodes that have lost some of their allowance, and their best actions."""
        if isinstance(self._optimum.states, HypothesisSets) and state.uses is not None:
            return self._without_spent_tests(state, state.uses)
        if state.seen is None or state.uses is None or not self.needs_counts:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        readings = state.seen.sum(axis=2)
        lost_uses = np.maximum(state.uses - readings, 0)
        lost_steps = state.steps - readings.sum(axis=1)
        rows = np.flatnonzero(lost_uses.any(axis=1) | (lost_steps > 0))
        whole = Allowance.of(self._known)
        actions = np.zeros(len(rows), np.int64)
        groups: dict[Allowance, list[int]] = {}
        for k, e in enumerate(rows):
            uses = np.clip(self._known.model.use_limits - lost_uses[e], 0, whole.uses)
            budget = whole.budget
            if state.spent is not None and lost_steps[e]:
                budget -= state.spent[e] - readings[e] @ self._known.costs
            left = Allowance(tuple(uses.tolist()), int(whole.horizon - lost_steps[e]), budget)
            groups.setdefault(left, []).append(k)
        for allowance, places in groups.items():
            states, table = self._plan_within(allowance)
            actions[places] = table[states.index(state.take(rows[places]))]
        return rows, actions

    def _without_spent_tests(self, state: State, uses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same where outcomes are sure. A test that is used up may have told nothing."""
        states = self._optimum.states
        spent = uses >= self._known.model.use_limits
        lost = uses.sum(axis=1) > state.steps
        planned = self._optimum.plans[0].actions[states.index(state)]
        stuck = (spent & (planned[:, None] == np.arange(spent.shape[1]))).any(axis=1)
        rows = np.flatnonzero(lost | stuck)
        actions = np.zeros(len(rows), np.int64)
        patterns, which = np.unique(spent[rows], axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            costs = np.where(pattern, np.inf, self._known.linear_objective().costs)
            places = np.flatnonzero(which.ravel() == k)
            plan = states.solve(costs, self._optimum.losses)
            actions[places] = plan.actions[states.index(state.take(rows[places]))]
        return rows, actions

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

    def _playable(self, state: State, actions: np.ndarray) -> np.ndarray:
        """If it may not declare, the first legal experiment stands in for a declaration."""
        declaring = actions >= self.problem.model.shape[1]
        if self.declares or not declaring.any():
            return actions
        return np.where(declaring, self.legal(state).argmax(axis=1), actions)
