"""The baselines of the sequential problem, by name."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.bounds.common.effort import WORK
from aht_gym.bounds.common.exact_optimum import check_in_reach, in_reach, must_be_exact
from aht_gym.bounds.common.exact_policy import Exact
from aht_gym.bounds.sequential.risk_floors import fitting_penalty, net_of_penalty
from aht_gym.bounds.sequential.value_iteration import (
    MOST_HYPOTHESES,
    STOP,
    iterate,
    suits_value_iteration,
)
from aht_gym.core.actions import best_declarations
from aht_gym.core.policy import Policy, Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.kinds.checking import warn_if_behind
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.scores.stop_tuning import tuned
from aht_gym.strategies.anomalies import Dgf
from aht_gym.strategies.fixed_order import FixedOrder
from aht_gym.strategies.greedy import ExtrinsicDivergence, InformationGain
from aht_gym.strategies.one_step import class_information, edge_cutting
from aht_gym.strategies.paper import OpenLoop, Uniform
from aht_gym.strategies.policy_rollout import Rollout
from aht_gym.strategies.stopping_rules import GO_ON, Stopping, Wald

_EFFORTS = {2: 1, 3: 6, 4: 40}  # by the number of hypotheses


class BestExperiment(Strategy):
    """The greedy choice of value iteration, at the nearest node."""

    def __init__(self, problem: SequentialProblem) -> None:
        super().__init__(problem)
        if not suits_value_iteration(problem):
            raise InputError(
                f"The optimal agent takes at most {MOST_HYPOTHESES} hypotheses, or few tests of "
                f"limited use, and this model is {problem.model}."
            )
        known = problem.with_model(problem.model.mean)
        work = WORK * _EFFORTS[problem.model.shape[0]]
        charging = known.charging(fitting_penalty(known, work / 8)) if known.max_error else known
        self.values = iterate(charging, work, keep=True)
        self._floor = net_of_penalty(known, charging, self.values.floor)

    @property
    def proven_floor(self) -> dict[str, Any] | None:
        floors = {"risk_floor": self._floor, "value_iteration": self._floor}
        return None if self.problem.model.fitted else floors | {"best": "value iteration"}

    def choose(self, state: State) -> np.ndarray:
        return self.values.look_up(state.log_belief, state.steps) % STOP


class Optimal(Stopping):
    """Stops where value iteration says to."""

    _selector: BestExperiment

    @property
    def details(self) -> dict[str, Any]:
        return {}

    def declarations(self, state: State) -> np.ndarray:
        stops = self._selector.values.look_up(state.log_belief, state.steps) >= STOP
        return np.where(stops, best_declarations(self.problem, state.log_belief).actions, GO_ON)


def _optimal(problem: SequentialProblem) -> Policy:
    policy = _planned(problem)
    if not (isinstance(policy, Exact) or problem.model.fitted):
        warn_if_behind(problem, policy, ("chernoff", "ejs", "info-gain"))
    return policy


@lru_cache(maxsize=2)
def _planned(problem: SequentialProblem) -> Policy:
    if must_be_exact(problem) or in_reach(problem):
        check_in_reach(problem)
        return Exact(problem, lambda floor: {"risk_floor": floor}, declares=True)
    if problem.penalty and not problem.model.fitted:
        return Optimal(problem, BestExperiment(problem))
    return tuned(problem, BestExperiment(problem))


def _sprt_selector(problem: SequentialProblem) -> Policy:
    if len(problem.model.labels) != 2:
        raise InputError(
            f"sprt is for two hypotheses or classes, and this model is {problem.model}."
        )
    return OpenLoop(problem)


def wald(problem: BaseProblem, thresholds: Sequence[float]) -> Policy:
    """`sprt`, with these thresholds in place of a tuned stop."""
    assert isinstance(problem, SequentialProblem)
    return Wald(problem, _sprt_selector(problem), thresholds)


@lru_cache(maxsize=8)
def _with_tuned_stop(
    select: Callable[[SequentialProblem], Policy], problem: SequentialProblem
) -> Policy:
    return tuned(problem, select(problem))


def _rollout(problem: SequentialProblem) -> Policy:
    policy = Rollout(problem, _with_tuned_stop(class_information, problem))
    return kind_of(problem).completed(problem, policy)


SELECTORS: dict[str, Callable[[SequentialProblem], Policy]] = {
    "uniform": Uniform,
    "sprt": _sprt_selector,
    "chernoff": OpenLoop,  # his 1959 procedure draws from the likeliest hypothesis's max-min mix
    "dgf": Dgf,
    "ejs": ExtrinsicDivergence,
    "info-gain": class_information,
    "info-gain-hypothesis": InformationGain,
    "ec2": edge_cutting,
    "fixed-order": FixedOrder,
}
POLICIES: dict[str, Callable[[SequentialProblem], Policy]] = {
    **{name: partial(_with_tuned_stop, select) for name, select in SELECTORS.items()},
    "rollout": _rollout,
    "optimal": _optimal,
}
