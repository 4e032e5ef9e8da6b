"""The `optimal` and `planner` agents: the greedy policy of a backward induction."""

import warnings
from functools import lru_cache

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Row
from aht_gym.bounds.common.grid import UNDECIDED, by_step
from aht_gym.bounds.fixed_horizon.error_floors import has_induction, plan
from aht_gym.bounds.fixed_horizon.induction import Solution
from aht_gym.bounds.fixed_horizon.relaxation import Relaxation
from aht_gym.bounds.fixed_horizon.symmetric import MOST_HYPOTHESES
from aht_gym.core.policy import Policy, Strategy
from aht_gym.core.problems.fixed_horizon import Problem, plain_only
from aht_gym.core.state import State
from aht_gym.simulation.results.estimator import DB
from aht_gym.strategies.game import planning_game
from aht_gym.strategies.greedy import InformationGain
from aht_gym.strategies.paper import Adaptive

OPTIMAL_HYPOTHESES = 4
_EFFORTS = {1: 1.0, 2: 12.0, 3: 30.0, 4: 40.0}  # by the number of axes
_COARSE_DB = 0.5


class Planner(Strategy):
    """Looks up the best experiment at the nearest node.

    `fallback` plays where all experiments tie, before the share `start` of the horizon, and while
    no alternative in the plan leads all that were left out by `margin` nats. A small `effort`
    gives a quicker plan, on a coarser grid.
    """

    def __init__(
        self,
        problem: Problem,
        fallback: Policy | None = None,
        start: float = 0.0,
        margin: float = 0.0,
        effort: float | None = None,
    ) -> None:
        super().__init__(problem)
        problem = plain_only(problem, "The planner").with_model(problem.model.mean)
        self.solution = _solve(problem, effort)
        usual = InformationGain(problem) if problem.symmetric else Adaptive(problem, 0.5)
        self._fallback = fallback or usual
        self._margin = margin
        self._first = round(start * problem.horizon)
        self._planned = np.arange(problem.model.shape[0])
        induction = self.solution.induction
        if isinstance(induction, Relaxation):
            self._planned = induction.groups.argmax(axis=1)
        self.left_out = [
            j for j in range(problem.model.shape[0]) if j not in (*self._planned, problem.target)
        ]

    @property
    def proven_floor(self) -> Row | None:
        fields = {"best_db": self.solution.floor_db, "best": self.solution.induction.method}
        return None if self.problem.model.fitted else fields

    def choose(self, state: State) -> np.ndarray:
        beliefs = state.log_belief
        actions = by_step(self._look_up, np.minimum(state.steps, self.problem.horizon - 1), beliefs)
        if self.left_out:
            lead = beliefs[self._planned].max(axis=0) - beliefs[self.left_out].max(axis=0)
            actions[lead < self._margin] = UNDECIDED
        undecided = np.flatnonzero(actions == UNDECIDED)
        if len(undecided):
            actions[undecided] = self._fallback.choose(state.take(undecided))
        return actions

    def _look_up(self, step: int, log_belief: np.ndarray) -> np.ndarray:
        if step < self._first:
            return np.full(log_belief.shape[1], UNDECIDED)
        return self.solution.induction.choose(self.solution, step, log_belief)


@lru_cache(maxsize=1)
def _solve(problem: Problem, effort: float | None) -> Solution:
    if not has_induction(problem):
        raise InputError(
            f"On the symmetric problem the planner takes at most {MOST_HYPOTHESES} hypotheses, and "
            f"this model is {problem.model}."
        )
    axes = problem.model.shape[0] - 1
    covered = 1.0
    if problem.target is not None and axes > 4:
        weights = np.sort(planning_game(problem.model, problem.target).beta)[::-1]
        axes = 3 + int(weights[3] > 0.1)
        covered = weights[:axes].sum()
    # A fine grid is wasted where the alternatives that are left out make much of the error.
    solution = plan(problem, axes, effort or (_EFFORTS[axes] if covered > 0.75 else 3.0))
    if not (solution.log_floor > -np.inf or problem.model.has_zeros):
        raise InputError(f"The planner's grid is too coarse for a horizon of {problem.horizon:,}.")
    return solution


def optimal(problem: Problem) -> Planner:
    """The planner, where its grid is fine enough to come close to the optimum."""
    if problem.model.shape[0] > OPTIMAL_HYPOTHESES:
        raise InputError(
            f"The optimal agent takes at most {OPTIMAL_HYPOTHESES} hypotheses, and this model is "
            f"{problem.model}. Try the planner agent."
        )
    planner = Planner(problem)
    if DB * planner.solution.headroom > _COARSE_DB:
        warnings.warn(
            "On this problem the optimal agent's grid is coarse, so it may fall short of the "
            "optimum. Its gap to the floor says by how much at most.",
            stacklevel=2,
        )
    return planner
