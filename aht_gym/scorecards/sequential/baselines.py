"""The baselines of the sequential problem, by name."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.bounds.common.exact_optimum import in_reach, must_be_exact
from aht_gym.bounds.common.exact_policy import Exact
from aht_gym.bounds.sequential.budget_optimum import DenseOptimal, is_dense
from aht_gym.bounds.sequential.planner import BestExperiment, Optimal
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import default_epsilon
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.scorecards.checking import warn_if_behind
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.scores.stop_tuning import tuned
from aht_gym.strategies.anomalies import Dgf
from aht_gym.strategies.fixed_order import FixedOrder
from aht_gym.strategies.game import tilt_for
from aht_gym.strategies.greedy import ExtrinsicDivergence, InformationGain
from aht_gym.strategies.one_step import class_information, edge_cutting
from aht_gym.strategies.paper import Adaptive, OpenLoop, Uniform
from aht_gym.strategies.policy_rollout import Rollout
from aht_gym.strategies.stopping_rules import Wald, first_order_cutoffs, rates


def _optimal(problem: SequentialProblem) -> Policy:
    policy = _planned(problem)
    if not (isinstance(policy, Exact | DenseOptimal) or problem.model.fitted):
        warn_if_behind(problem, policy, ("chernoff", "ejs", "info-gain"))
    return policy


@lru_cache(maxsize=2)
def _planned(problem: SequentialProblem) -> Policy:
    if not in_reach(problem) and is_dense(problem):
        return DenseOptimal(problem)
    if must_be_exact(problem) or in_reach(problem):
        return Exact(problem, lambda floor: {"risk_floor": floor})
    if problem.penalty and not problem.model.fitted:
        return Optimal(problem, BestExperiment(problem))
    return tuned(problem, BestExperiment(problem))


def _sprt_selector(problem: SequentialProblem) -> Policy:
    if len(problem.model.labels) != 2:
        raise InputError(
            f"sprt is for two hypotheses or classes, and this model is {problem.model}."
        )
    return OpenLoop(problem)


def _adaptive(problem: SequentialProblem, restricted: bool = False) -> Policy:
    """With the paper's s_N, where N is all that a budget buys, or else the usual length."""
    length = problem.horizon
    if not problem.restricted:
        spending = problem.model.class_prior @ (first_order_cutoffs(problem) / rates(problem))
        length = int(np.clip(np.ceil(spending / min(problem.positive_costs)), 1, length))
    return Adaptive(problem, tilt_for(problem.model, length, default_epsilon(length)), restricted)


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
    "ors": OpenLoop,  # which is the same
    "das-rs": partial(_adaptive, restricted=True),
    "das": _adaptive,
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
