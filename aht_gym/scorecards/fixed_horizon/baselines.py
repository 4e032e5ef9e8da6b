"""The baselines of the fixed horizon, by name."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import product

from aht_gym.bounds.common.exact_optimum import in_reach, must_be_exact
from aht_gym.bounds.common.exact_policy import Exact
from aht_gym.bounds.fixed_horizon.error_floors import in_db
from aht_gym.bounds.fixed_horizon.planner import OPTIMAL_HYPOTHESES, Planner, optimal
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.scorecards.checking import warn_if_behind
from aht_gym.simulation.request import Request
from aht_gym.simulation.scores.calibration import affordable_episodes
from aht_gym.simulation.scores.error_score import score
from aht_gym.strategies.fixed_order import FixedOrder
from aht_gym.strategies.game import paper_tilt
from aht_gym.strategies.greedy import ExtrinsicDivergence, InformationGain
from aht_gym.strategies.one_step import class_information, edge_cutting
from aht_gym.strategies.paper import Adaptive, Chernoff, OpenLoop, Uniform
from aht_gym.strategies.policy_rollout import Rollout

_TILTS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


@lru_cache(maxsize=256)
def _tuned_tilt(problem: Problem) -> float:
    """The s at which DAS does best, among a grid and s_N."""
    tilts = [paper_tilt(problem), *_TILTS]
    return tilts[_best_of(problem, [Adaptive(problem, tilt) for tilt in tilts])]


def _planner(problem: Problem) -> Planner:
    """Past four hypotheses the plan is rough, so trials choose how far to follow it.

    Elsewhere the best greedy rule plays, and it plays throughout if the plan never helps.
    """
    whole = Planner(problem)
    if problem.model.shape[0] <= OPTIMAL_HYPOTHESES:
        return whole
    rules = [POLICIES[name](problem) for name in ("chernoff", "das-tuned", "ejs", "info-gain")]
    rule = rules[_best_of(problem, rules)]
    margins = (0.0, 1.0, 2.5) if whole.left_out else (0.0,)
    switches = [(1.0, 0.0), *product((0.0, 0.3, 0.6, 0.8, 0.93), margins)]
    planners = [Planner(problem, rule, start, margin) for start, margin in switches]
    return planners[_best_of(problem, planners)]


def _best_of(problem: Problem, policies: Sequence[Policy]) -> int:
    """On episodes that no report uses. A quick round picks four, and a longer one among those."""
    places = list(range(len(policies)))
    for work, episodes, kept in ((1e8, 4_096, 4), (8e8, 32_768, 1)):
        episodes = affordable_episodes(problem, work, episodes)
        request = Request("sampled", episodes, purpose=Purpose.TUNING)
        places = sorted(places, key=lambda k: score(problem, policies[k], request).rank)[:kept]
    return places[0]


def _optimal(problem: Problem) -> Policy:
    policy: Policy
    if must_be_exact(problem) or in_reach(problem):
        policy = Exact(problem, lambda floor: {"best_db": in_db(problem, floor)})
    else:
        policy = optimal(problem)
    if not problem.model.fitted:  # whose plan is for its mean table, and claims no more
        rivals = ("ors", "chernoff", "das-rs", "das", "das-tuned", "ejs", "info-gain")
        warn_if_behind(problem, policy, rivals)
    return policy


POLICIES: dict[str, Callable[[Problem], Policy]] = {
    "uniform": Uniform,
    "ors": OpenLoop,
    "chernoff": Chernoff,
    "das-rs": partial(Adaptive, restricted=True),
    "das": Adaptive,
    "das-tuned": lambda problem: Adaptive(problem, _tuned_tilt(problem)),
    "ejs": ExtrinsicDivergence,
    "info-gain": class_information,
    "optimal": _optimal,
    "planner": _planner,
    "info-gain-hypothesis": InformationGain,
    "ec2": edge_cutting,
    "rollout": lambda problem: Rollout(problem, class_information(problem)),
    "fixed-order": lru_cache(maxsize=8)(FixedOrder),
}
