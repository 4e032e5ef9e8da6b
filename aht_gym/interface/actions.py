"""The layout of actions: U experiments and then, if the agent decides, M hypotheses and ℵ.

`decision` is "rule", "agent" for a decision at the horizon, or "stop" for one at any step.
"""

import numpy as np

from aht_gym.problem import INCONCLUSIVE, Problem


def action_count(problem: Problem, decision: str) -> int:
    hypotheses, experiments, _ = problem.model.shape
    return experiments + (hypotheses + 1 if decision != "rule" else 0)


def legal_actions(problem: Problem, decision: str, steps: np.ndarray) -> np.ndarray:
    """[n, actions]: True where the action is legal after `steps` [n] experiments."""
    experiments = problem.model.shape[1]
    legal = np.zeros((2, action_count(problem, decision)), dtype=bool)
    legal[0, :experiments] = True
    if decision == "rule":
        return legal[np.zeros_like(steps)]
    legal[1, [*(experiments + i for i in problem.declarable), -1]] = True
    legal[0, experiments:] = decision == "stop"
    return legal[(steps >= problem.horizon).astype(np.intp)]


def to_experiments(problem: Problem, actions: np.ndarray) -> np.ndarray:
    """Before the horizon, a masked action does experiment 0."""
    return np.where(actions < problem.model.shape[1], actions, 0)


def to_decisions(problem: Problem, actions: np.ndarray) -> np.ndarray:
    """At the horizon, a masked action is ℵ."""
    hypotheses = actions - problem.model.shape[1]
    return np.where(np.isin(hypotheses, problem.declarable), hypotheses, INCONCLUSIVE)


def from_decisions(problem: Problem, decisions: np.ndarray) -> np.ndarray:
    hypotheses, experiments, _ = problem.model.shape
    return experiments + np.where(decisions == INCONCLUSIVE, hypotheses, decisions)
