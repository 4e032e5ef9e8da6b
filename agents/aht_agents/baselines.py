"""`make`: an agent by name."""

import os
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

from aht_agents.agent import Agent
from aht_agents.planner import Planner
from aht_agents.saved import load_agent
from aht_gym.errors import InputError, unknown
from aht_gym.evaluation.calibration import affordable_episodes
from aht_gym.evaluation.results import Result
from aht_gym.evaluation.scoring import score
from aht_gym.game import paper_tilt
from aht_gym.greedy import ExtrinsicDivergence, InformationGain
from aht_gym.policy import Policy
from aht_gym.problem import Problem
from aht_gym.strategies import Adaptive, Chernoff, OpenLoop, Uniform
from aht_gym.streams import Purpose

_TILTS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


@lru_cache(maxsize=256)
def tuned_tilt(problem: Problem) -> float:
    """The s at which DAS does best, on episodes that no report uses.

    A quick round over a grid and s_N picks four; a round with more episodes picks among those.
    """
    tilts = [paper_tilt(problem), *_TILTS]
    for work, episodes, kept in ((5e8, 25_000, 4), (2e9, 100_000, 1)):
        episodes = affordable_episodes(problem, work, episodes)
        scores = {tilt: _trial(problem, tilt, episodes) for tilt in tilts}
        tilts = sorted(scores, key=lambda tilt: ranking(scores[tilt]))[:kept]
    return tilts[0]


def ranking(result: Result) -> tuple[float, float]:
    """Lower is better. An error counts only once ψ is as high as it can be made."""
    return -result.psi, result.error_db


def _trial(problem: Problem, tilt: float, episodes: int) -> Result:
    return score(problem, Adaptive(problem, tilt), Purpose.TUNING, "sampled", episodes, seed=0)


_POLICIES: dict[str, Callable[[Problem], Policy]] = {
    "uniform": Uniform,
    "ors": OpenLoop,
    "chernoff": Chernoff,
    "das-rs": partial(Adaptive, restricted=True),
    "das": Adaptive,
    "das-tuned": lambda problem: Adaptive(problem, tuned_tilt(problem)),
    "ejs": ExtrinsicDivergence,
    "info-gain": InformationGain,
    "optimal": Planner,
}
BASELINES = tuple(_POLICIES)
"""The names that `make` knows."""


def make(
    name: str | os.PathLike, problem: Problem, *, seed: int | None = None, decision: str = "rule"
) -> Agent:
    """An agent for `problem`.

    Args:
        name: One of `BASELINES`, or a run folder that `train` wrote.
        seed: For the draws that a randomised strategy makes in `predict`.
        decision: "agent" to play an env with that option: the agent then declares by the
            calibrated rule.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"make needs a Problem, not {type(problem).__name__}.")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"An agent is made from a name or a run folder, not from {name!r}.")
    if isinstance(name, str) and name.casefold() in _POLICIES:
        policy = _POLICIES[name.casefold()](problem)
        details = {"tilt": policy.tilt} if isinstance(policy, Adaptive) else {}
        return Agent(name, policy, seed, decision, details)
    folder = Path(name).expanduser()
    if len(folder.parts) < 2 and not folder.exists():
        raise unknown("agent", str(name), BASELINES)
    return load_agent(folder, problem, decision)
