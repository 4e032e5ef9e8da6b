"""A guess at the cost still to come, which is the potential of the `shaped` reward.

It is the loss of stopping now or, if that is less, Wald's approximation: under each class, the
confidence still missing over the rate at which it is bought. Where experiments run out those
rates mean little, and the guess is the loss of stopping now.
"""

import numpy as np

from aht_gym.core.beliefs import class_log_belief, log_sum_exp, posterior
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.stopping_rules import first_order_cutoffs, rates


class CostToGo:
    """`problem` has the penalty that the env charges."""

    def __init__(self, problem: SequentialProblem) -> None:
        self._problem = problem
        self._losses = problem.losses
        if not problem.restricted:
            self._rates = rates(problem)[:, None]
            self._cutoffs = first_order_cutoffs(problem)[:, None]

    def __call__(self, log_belief: np.ndarray) -> np.ndarray:
        classes = class_log_belief(self._problem.model, log_belief)
        classes = classes - log_sum_exp(classes)
        beliefs = np.exp(classes)
        stopping = (self._losses.T @ beliefs).min(axis=0)
        if self._problem.restricted:
            return stopping
        levels = classes - np.log(np.maximum(-np.expm1(classes), 1e-300))
        going_on = (np.maximum(self._cutoffs - levels, 0) + 1) / self._rates
        return np.minimum(stopping, (beliefs * going_on).sum(axis=0))

    def expected_after(self, state: State, experiments: np.ndarray) -> np.ndarray:
        """[n]: its mean over the outcomes of each episode's experiment."""
        transitions = transitions_of(self._problem)
        likelihoods = transitions.probabilities(state, experiments)
        evidence = transitions.logarithms(likelihoods).reshape(likelihoods.shape)
        beliefs = state.log_belief[:, :, None] + evidence
        values = self(beliefs.reshape(len(beliefs), -1)).reshape(beliefs.shape[1:])
        outcomes = np.einsum("mn,mny->ny", posterior(state.log_belief), likelihoods)
        return (outcomes * values).sum(axis=1)
