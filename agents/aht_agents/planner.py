"""The `optimal` and `planner` agents: the greedy policy of a backward induction."""

import warnings
from functools import lru_cache

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.errors import InputError
from aht_gym.evaluation.estimator import DB
from aht_gym.problem import Problem
from aht_gym.sequential import with_model
from aht_gym.strategies.game import solve_game
from aht_gym.strategies.greedy import InformationGain
from aht_gym.strategies.paper import Adaptive
from aht_gym.theory.charts import MOST_CHARTS
from aht_gym.theory.floors import has_induction, plan
from aht_gym.theory.grid import UNDECIDED

OPTIMAL_HYPOTHESES = 4
_EFFORTS = {1: 1.0, 2: 12.0, 3: 30.0, 4: 40.0}  # by the number of axes
_COARSE_DB = 0.5
_plan = lru_cache(maxsize=1)(plan)


class Planner(Policy):
    """Looks up the best experiment at the nearest node.

    Where all experiments tie, or the likeliest rival is one that the induction left out, a greedy
    rule plays.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if not has_induction(problem):
            raise InputError(
                f"On the symmetric problem the planner takes at most {MOST_CHARTS} hypotheses, and "
                f"this model is {problem.model}."
            )
        problem = with_model(problem, problem.model.mean)
        axes = problem.model.shape[0] - 1
        if problem.target is not None and axes > 4:
            axes = int(
                np.clip(
                    np.count_nonzero(solve_game(problem.model, problem.target).beta > 0.1), 3, 4
                )
            )
        self.found = _plan(problem, axes, _EFFORTS[axes])
        if not self.found.solution.log_floor > -np.inf:
            raise InputError(
                f"The planner's grid is too coarse for a horizon of {problem.horizon:,}."
            )
        self._fallback = InformationGain(problem) if problem.symmetric else Adaptive(problem, 0.5)

    def choose(self, state: State) -> np.ndarray:
        induction, solution = self.found.induction, self.found.solution
        steps = np.minimum(state.steps, self.problem.horizon - 1)
        if steps.min() == steps.max():
            actions = induction.choose(solution, steps[0], state.log_belief)
        else:
            actions = np.empty(len(steps), np.int64)
            for step in np.unique(steps).tolist():
                actions[steps == step] = induction.choose(
                    solution, step, state.log_belief[:, steps == step]
                )
        if len(open_ := np.flatnonzero(actions == UNDECIDED)):
            rest = State.at(state.log_belief.take(open_, axis=1), state.steps[open_])
            actions[open_] = self._fallback.choose(rest)
        return actions


def optimal(problem: Problem) -> Planner:
    """The planner, where its grid is fine enough to come close to the optimum."""
    if problem.model.shape[0] > OPTIMAL_HYPOTHESES:
        raise InputError(
            f"The optimal agent takes at most {OPTIMAL_HYPOTHESES} hypotheses, and this model is "
            f"{problem.model}. Try the planner agent."
        )
    planner = Planner(problem)
    if DB * planner.found.headroom > _COARSE_DB:
        warnings.warn(
            "On this problem the optimal agent's grid is coarse, so it may fall short of the "
            "optimum. Its gap to the floor says by how much at most.",
            stacklevel=2,
        )
    return planner
