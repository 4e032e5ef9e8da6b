"""Score a policy on validation episodes, which no report uses."""

import warnings

from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.streams import Purpose
from aht_gym.evaluation.adapters.policy_adapter import Entrant
from aht_gym.evaluation.evaluate import measure
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.request import Request
from aht_gym.scoring.results.error_results import Result
from aht_gym.scoring.results.risk_results import SequentialResult

_MOST_EPISODES = 8192
_FEWEST_PER_CLASS = 128
_MICROSECONDS = 2e6  # of one validation


def validation_episodes(problem: BaseProblem) -> int:
    """For each class, whatever the learner: 8,192 in all, or about two seconds' work if less."""
    episodes = min(_MICROSECONDS / episode_microseconds(problem), _MOST_EPISODES)
    return max(int(episodes / len(problem.declarable)), _FEWEST_PER_CLASS)


def episode_microseconds(problem: BaseProblem) -> float:
    """Roughly what one core takes to play a greedy rule. A formula keeps budgets reproducible."""
    hypotheses, experiments, outcomes = problem.model.shape
    step = 0.3 + 0.015 * hypotheses + experiments * outcomes * (0.005 + 0.0001 * hypotheses)
    return step * kind_of(problem).objective([problem], 0, 1).episode_length


def validate(
    problem: BaseProblem, entrant: Entrant, seed: int = 0, episodes: int | None = None
) -> Result | SequentialResult:
    """A policy that is still learning gives cause for many warnings, so there are none."""
    episodes = episodes or validation_episodes(problem)
    with warnings.catch_warnings(action="ignore"):
        return measure(
            problem, entrant, Request("sampled", episodes, seed, purpose=Purpose.VALIDATION)
        )


def likeliest_or_sampled(problem: BaseProblem, entrant: Entrant, seed: int) -> Entrant:
    """The entrant, playing its likeliest action or a draw, whichever validates better."""
    ways = [entrant._replace(deterministic=choice) for choice in (True, False)]
    return min(ways, key=lambda way: validate(problem, way, seed).rank)
