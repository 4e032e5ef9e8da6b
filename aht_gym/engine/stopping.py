"""How a sequential episode ends, and what that costs.

Its actions are the U experiments, then a declaration of each hypothesis, then ℵ.
"""

import math

import numpy as np

from aht_gym.engine.beliefs import leading, posterior
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.sequential import SequentialProblem

GO_ON = -1
"""In place of a declaration."""


class SequentialPolicy(Policy):
    """Chooses among all the actions of `task`. Its `problem` is `task.fixed`."""

    def __init__(self, task: SequentialProblem) -> None:
        super().__init__(task.fixed)
        self.task = task


def best_declarations(
    problem: SequentialProblem, leaders: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """The actions that declare the likeliest, or ℵ where that is cheaper, given `leading`."""
    hypotheses, experiments, _ = problem.model.shape
    return experiments + np.where(levels < least_worth_declaring(problem), hypotheses, leaders)


def least_worth_declaring(problem: SequentialProblem) -> float:
    """The confidence under which ℵ is cheaper."""
    price, penalty = problem.inconclusive, problem.penalty
    return math.log(penalty / price - 1) if price and penalty and price < penalty else -math.inf


def under_the_cap(problem: SequentialProblem, state: State, actions: np.ndarray) -> np.ndarray:
    """At the cap, an experiment stands for the best declaration."""
    late = (state.steps >= problem.horizon) & (actions < problem.model.shape[1])
    if not late.any():
        return actions
    return np.where(late, best_declarations(problem, *leading(state.log_belief)), actions)


def chances_of_error(
    problem: SequentialProblem, log_belief: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    """[M, n]: the posterior of each hypothesis that the declaration would be wrong under."""
    hypotheses, experiments, _ = problem.model.shape
    declared = actions - experiments
    wrong = np.arange(hypotheses)[:, None] != declared
    return posterior(log_belief) * (
        wrong & ((declared < hypotheses) | (problem.inconclusive is None))
    )
