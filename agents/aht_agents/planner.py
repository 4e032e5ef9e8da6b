"""The `optimal` agent: the greedy policy of the backward induction."""

import warnings

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.errors import InputError
from aht_gym.problem import Problem
from aht_gym.strategies.paper import Adaptive
from aht_gym.theory.floors import GRID_HYPOTHESES, solve_belief
from aht_gym.theory.induction import UNDECIDED

EFFORT = 15.0
_SHARP = 1.0  # a blur that loosens the floor by about half a decibel


def can_plan(problem: Problem) -> bool:
    return not problem.symmetric and problem.model.shape[0] <= GRID_HYPOTHESES


class Planner(Policy):
    """Looks up the best experiment at the nearest node.

    Where all experiments tie, the result is already settled, and DAS plays.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.target is None or not can_plan(problem):
            raise InputError(
                f"The optimal agent needs a target and at most {GRID_HYPOTHESES} hypotheses; this "
                + ("problem is symmetric." if problem.symmetric else f"model is {problem.model}.")
            )
        self.solution = solve_belief(problem, problem.target, EFFORT, keep=True)
        if not self.solution.log_floor > -np.inf:
            raise InputError(
                f"The optimal agent's grid is too coarse for a horizon of {problem.horizon:,}."
            )
        if self.solution.blur > _SHARP:
            warnings.warn(
                "At this horizon the optimal agent's grid is coarse, so it may fall short of the "
                "optimum. Its gap to the floor says by how much at most.",
                stacklevel=2,
            )
        self._fallback = Adaptive(problem, tilt=0.5)

    def choose(self, state: State) -> np.ndarray:
        solution, target = self.solution, self.problem.declarable[0]
        evidence = state.log_belief - np.log(self.problem.model.prior)[:, None]
        ratios = evidence[target] - np.delete(evidence, target, axis=0)
        nodes = np.zeros((2, len(state.steps)))
        nodes[-len(ratios) :] = (ratios - solution.threshold) / solution.step
        actions = self._fallback.choose(state)
        for n in range(state.steps.min(), min(state.steps.max() + 1, self.problem.horizon)):
            table, which = solution.tables[n], np.flatnonzero(state.steps == n)
            cells = (nodes.take(which, axis=1) - solution.firsts[n][:, None]) / solution.stride
            rows, columns = (
                np.clip(np.floor(axis + 0.5001), 0, size - 1).astype(np.intp)
                for axis, size in zip(cells, table.shape, strict=True)
            )
            planned = table[rows, columns]
            actions[which] = np.where(planned == UNDECIDED, actions[which], planned)
        return actions
