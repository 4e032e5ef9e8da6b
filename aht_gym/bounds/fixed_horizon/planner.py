"""The `optimal` and `planner` agents: the greedy policy of a backward induction."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.bounds.common.grid import UNDECIDED
from aht_gym.bounds.fixed_horizon.charts import MOST_CHARTS
from aht_gym.bounds.fixed_horizon.error_floors import has_induction, method_of, plan
from aht_gym.bounds.fixed_horizon.relaxation import Relaxation
from aht_gym.bounds.fixed_horizon.search import Found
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
    an alternative that the induction left out is within `margin` nats of the likeliest one that it
    has.
    """

    def __init__(
        self,
        problem: Problem,
        fallback: Policy | None = None,
        start: float = 0.0,
        margin: float = 0.0,
    ) -> None:
        super().__init__(problem)
        problem = plain_only(problem, "The planner").with_model(problem.model.mean)
        self.found = _solve(problem)
        usual = InformationGain(problem) if problem.symmetric else Adaptive(problem, 0.5)
        self._fallback = fallback or usual
        self._margin = margin
        self._first = round(start * problem.horizon)
        self._planned = np.arange(problem.model.shape[0])
        induction = self.found.induction
        if isinstance(induction, Relaxation):
            self._planned = induction.groups.argmax(axis=1)
        self.left_out = [
            j for j in range(problem.model.shape[0]) if j not in (*self._planned, problem.target)
        ]

    @property
    def proven_floor(self) -> dict[str, Any] | None:
        floor = DB * self.found.solution.log_floor
        method = method_of(self.found.induction)
        return None if self.problem.model.fitted else {"best_db": floor, "best": method}

    def choose(self, state: State) -> np.ndarray:
        induction = self.found.induction
        solution = self.found.solution
        beliefs = state.log_belief
        steps = np.minimum(state.steps, self.problem.horizon - 1)
        if steps.min() == steps.max() >= self._first:
            actions = induction.choose(solution, steps[0], beliefs)
        else:
            actions = np.full(len(steps), UNDECIDED, np.int64)
            for step in np.unique(steps[steps >= self._first]).tolist():
                actions[steps == step] = induction.choose(solution, step, beliefs[:, steps == step])
        if self.left_out:
            lead = beliefs[self._planned].max(axis=0) - beliefs[self.left_out].max(axis=0)
            actions[lead < self._margin] = UNDECIDED
        open_ = np.flatnonzero(actions == UNDECIDED)
        if len(open_):
            actions[open_] = self._fallback.choose(state.take(open_))
        return actions


@lru_cache(maxsize=1)
def _solve(problem: Problem) -> Found:
    if not has_induction(problem):
        raise InputError(
            f"On the symmetric problem the planner takes at most {MOST_CHARTS} hypotheses, and "
            f"this model is {problem.model}."
        )
    axes = problem.model.shape[0] - 1
    covered = 1.0
    if problem.target is not None and axes > 4:
        weights = np.sort(planning_game(problem.model, problem.target).beta)[::-1]
        axes = 3 + int(weights[3] > 0.1)
        covered = weights[:axes].sum()
    # A fine grid is wasted where the alternatives that are left out make much of the error.
    found = plan(problem, axes, _EFFORTS[axes] if covered > 0.75 else 3.0)
    if not (found.solution.log_floor > -np.inf or problem.model.has_zeros):
        raise InputError(f"The planner's grid is too coarse for a horizon of {problem.horizon:,}.")
    return found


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
