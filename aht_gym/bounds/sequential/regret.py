"""The optimal action values Q*, where dynamic programming is exact.

An action's regret is Q*(state, action) − V*(state). An episode's regrets sum, on average, to the
policy's risk less the least risk.
"""

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.bounds.common.exact_optimum import exact_optimum, in_reach
from aht_gym.bounds.common.hypothesis_sets import HypothesisSets
from aht_gym.core.actions import legal_actions
from aht_gym.core.beliefs import class_log_belief, posterior
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.stopping_rules import shadow_penalty


def why_no_regret(problem: SequentialProblem) -> str | None:
    if problem.model.fitted:
        return "the table is uncertain, and the optimum is known only for a trusted one"
    if problem.max_error:
        return (
            "max_error limits a mean over episodes, so no single action has a value. Give a penalty"
        )
    if not in_reach(problem):
        return (
            "it has too many states for an exact optimum. Shorten the horizon, or limit the uses "
            "of its tests"
        )
    return None


class ActionValues:
    """States must have their outcomes counted. Where certainty is asked for, an error costs the
    env's own penalty.

    Attributes:
        least_risk: V* at the start.
    """

    def __init__(self, problem: SequentialProblem) -> None:
        reason = why_no_regret(problem)
        if reason:
            raise InputError(f"This problem has no exact regret, as {reason}.")
        self._problem = problem
        self._costs = problem.linear_objective().costs
        optimum = exact_optimum(problem)
        self._states = optimum.states
        if problem.asks_certainty:
            self._losses = problem.losses * shadow_penalty(problem)
            self._plan = self._states.solve(self._costs, self._losses)
        else:
            self._losses = problem.losses
            self._plan = optimum.plans[0]
        self.least_risk = self._plan.value
        self._by_steps_left = None
        if isinstance(self._states, HypothesisSets) and self._states.ignores_time:
            self._by_steps_left = self._states.values_by_steps_left(self._costs, self._losses)

    def of_states(self, state: State) -> np.ndarray:
        """V* [n]."""
        if self._by_steps_left is None:
            return self._states.values_at(self._plan, state)
        left = np.clip(self._problem.horizon - state.steps, 0, len(self._by_steps_left) - 1)
        return self._by_steps_left[left, self._states.index(state)]

    def of_declarations(self, state: State) -> np.ndarray:
        """Q* [n, K + 1]: the expected loss of each declaration, and then of ℵ."""
        return posterior(class_log_belief(self._problem.model, state.log_belief)).T @ self._losses

    def of_tests(self, state: State, experiments: np.ndarray) -> np.ndarray:
        """Q* [n], of one legal experiment in each episode."""
        likelihoods = self._problem.model.likelihoods[:, experiments]
        predicted = np.einsum("mn,mny->ny", posterior(state.log_belief), likelihoods)
        rows, outcomes = (x.copy() for x in np.nonzero(predicted))
        following = state.take(rows)
        transitions_of(self._problem).update(following, experiments[rows], outcomes)
        terms = predicted[rows, outcomes] * self.of_states(following)
        return self._costs[experiments] + np.bincount(rows, terms, len(experiments))

    def of_actions(self, state: State) -> np.ndarray:
        """Q* [n, U + K + 1]. It is ∞ for an experiment that is not legal."""
        count = self._problem.model.shape[1]
        legal = legal_actions(self._problem, state, decides=True)[:, :count]
        rows, experiments = (x.copy() for x in np.nonzero(legal))
        tests = np.full(legal.shape, np.inf)
        if len(rows):
            tests[rows, experiments] = self.of_tests(state.take(rows), experiments)
        return np.hstack([tests, self.of_declarations(state)])
