"""The `optimal` agent by value iteration, for up to four hypotheses."""

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Row
from aht_gym.bounds.common.effort import WORK
from aht_gym.bounds.sequential.risk_floors import iterated_values
from aht_gym.bounds.sequential.value_iteration import MOST_HYPOTHESES, STOP, suits_value_iteration
from aht_gym.core.actions import best_declarations
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.strategies.stopping_rules import GO_ON, Stopping

_EFFORTS = {2: 1, 3: 6, 4: 40}  # by the number of hypotheses


class BestExperiment(Strategy):
    """The greedy choice of value iteration, at the nearest node. `effort` scales its grid."""

    def __init__(self, problem: SequentialProblem, effort: float = 1.0) -> None:
        super().__init__(problem)
        if not suits_value_iteration(problem):
            raise InputError(
                f"The optimal agent takes at most {MOST_HYPOTHESES} hypotheses, or few tests of "
                f"limited use, and this model is {problem.model}."
            )
        known = problem.with_model(problem.model.mean)
        work = effort * WORK * _EFFORTS[problem.model.shape[0]]
        self.values = iterated_values(known, work, work / 16, keep=True)

    @property
    def proven_floor(self) -> Row | None:
        floors = {"risk_floor": self.values.floor, "value_iteration": self.values.floor}
        return None if self.problem.model.fitted else floors | {"best": "value iteration"}

    def choose(self, state: State) -> np.ndarray:
        return self.values.look_up(state.log_belief, state.steps) % STOP


class Optimal(Stopping):
    """Stops where value iteration says to."""

    _selector: BestExperiment

    @property
    def details(self) -> Row:
        return {}

    def declarations(self, state: State) -> np.ndarray:
        stops = self._selector.values.look_up(state.log_belief, state.steps) >= STOP
        return np.where(stops, best_declarations(self.problem, state.log_belief).actions, GO_ON)
