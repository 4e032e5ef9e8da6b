"""The baselines, by name."""

from collections.abc import Callable
from functools import lru_cache, partial

from aht_agents.planner import Planner, optimal
from aht_gym.engine.policy import Policy
from aht_gym.engine.streams import Purpose
from aht_gym.evaluation.calibration import affordable_episodes
from aht_gym.evaluation.request import Request
from aht_gym.evaluation.results import Result
from aht_gym.evaluation.scoring import score
from aht_gym.problem import Problem
from aht_gym.strategies.game import paper_tilt
from aht_gym.strategies.greedy import ExtrinsicDivergence, InformationGain
from aht_gym.strategies.paper import Adaptive, Chernoff, OpenLoop, Uniform

_TILTS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


@lru_cache(maxsize=256)
def tuned_tilt(problem: Problem) -> float:
    """The s at which DAS does best, on episodes that no report uses.

    A quick round over a grid and s_N picks four; a round with more episodes picks among those.
    """
    tilts = [paper_tilt(problem), *_TILTS]
    for work, episodes, kept in ((1e8, 4_096, 4), (8e8, 32_768, 1)):
        episodes = affordable_episodes(problem, work, episodes)
        scores = {tilt: _trial(problem, tilt, episodes) for tilt in tilts}
        tilts = sorted(scores, key=lambda tilt: ranking(scores[tilt]))[:kept]
    return tilts[0]


def ranking(result: Result) -> tuple[float, float]:
    """Lower is better. An error counts only once ψ is as high as it can be made."""
    return -result.psi, result.error_db


def _trial(problem: Problem, tilt: float, episodes: int) -> Result:
    return score(
        problem, Adaptive(problem, tilt), Request("sampled", episodes, purpose=Purpose.TUNING)
    )


_POLICIES: dict[str, Callable[[Problem], Policy]] = {
    "uniform": Uniform,
    "ors": OpenLoop,
    "chernoff": Chernoff,
    "das-rs": partial(Adaptive, restricted=True),
    "das": Adaptive,
    "das-tuned": lambda problem: Adaptive(problem, tuned_tilt(problem)),
    "ejs": ExtrinsicDivergence,
    "info-gain": InformationGain,
    "optimal": optimal,
    "planner": Planner,
}
BASELINES = tuple(_POLICIES)
"""The names that `make` knows."""


def baseline(name: str, problem: Problem) -> Policy:
    return _POLICIES[name](problem)
