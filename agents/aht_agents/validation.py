"""Score a policy on validation episodes, which no report uses."""

import warnings

from aht_gym._utils.formatting import Row
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.streams import Purpose
from aht_gym.evaluation.entrant import Entrant
from aht_gym.evaluation.evaluate import score_agent
from aht_gym.evaluation.setting import Setting
from aht_gym.kinds.report import Report
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.request import Request
from aht_gym.scoring.results.error_results import Result
from aht_gym.scoring.results.risk_results import SequentialResult

_MOST_EPISODES = 8192
_FEWEST_PER_CLASS = 128
_MICROSECONDS = 2e6  # of one validation
_NOISY_DB = 1.0  # the width of an interval that is too wide to rank checkpoints by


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
    setting: Setting, entrant: Entrant, episodes: int | None = None
) -> Result | SequentialResult:
    """A policy that is still learning gives cause for many warnings, so there are none."""
    episodes = episodes or validation_episodes(setting.problem)
    with warnings.catch_warnings(action="ignore"):
        return score_agent(
            setting, entrant, Request("sampled", episodes, purpose=Purpose.VALIDATION)
        )


def replaces(report: Report, new: Row, kept: Row) -> bool:
    """Whether a later checkpoint is the one to keep.

    It is if it scores better. Where a validation is too noisy to tell them apart, more training is
    the safer guess.
    """
    key = report.figure
    low, high = new[f"{key}_interval"]
    _, kept_high = kept[f"{key}_interval"]
    if report.in_db(high) - report.in_db(low) > _NOISY_DB:
        new = new | {key: low}
        kept = kept | {key: kept_high}
    return report.rank(new) <= report.rank(kept)
