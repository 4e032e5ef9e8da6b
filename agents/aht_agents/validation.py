"""Score a policy on validation episodes, which no report uses."""

import math
import warnings
from dataclasses import replace

from aht_gym._utils.formatting import Row
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.streams import Purpose
from aht_gym.evaluation.agent_spec import AgentSpec
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.evaluation.evaluate import score_agent
from aht_gym.scorecards.checking import episode_length
from aht_gym.scorecards.report import Report
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.counted_results import needs_counts
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.risk_results import SequentialResult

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
    return step * episode_length(problem)


def validate(
    config: EnvConfig, agent_spec: AgentSpec, episodes: int | None = None, method: str = "model"
) -> Result | SequentialResult:
    """A policy that is still learning gives cause for many warnings, so there are none.

    Args:
        method: As in `evaluate`: "auto" or "model". They differ only on a model of subjects.
    """
    episodes = episodes or validation_episodes(config.problem)
    request = Request(method, episodes, purpose=Purpose.VALIDATION)
    if not needs_counts(config.problem, config.with_true_model(request)):
        request = replace(request, method="sampled")
    with warnings.catch_warnings(action="ignore"):
        return score_agent(config, agent_spec, request)


def replaces(report: Report, new: Row, kept: Row) -> bool:
    """Whether a later checkpoint is the one to keep.

    It is if it scores better. Where a validation is too noisy to tell them apart, more training is
    the safer guess. A mere upper bound must lie under a figure.
    """
    if _fall_equally_short(new, kept):
        new = new | {key: kept[key] for key in ("psi", "feasible")}
    if not new.get("resolved", True):
        return not kept.get("resolved", True) or report.rank(new) < report.rank(kept)
    key = report.figure
    low, high = new[f"{key}_interval"]
    _, kept_high = kept[f"{key}_interval"]
    if report.in_db(high) > report.in_db(low) + _NOISY_DB and math.inf not in (high, kept_high):
        new = new | {key: low}
        kept = kept | {key: kept_high}
    return report.rank(new) <= report.rank(kept)


def _fall_equally_short(new: Row, kept: Row) -> bool:
    """Whether noise alone may part their ψ, as it often does under a true model."""
    if not all("psi_interval" in row and row["error_db"] != math.inf for row in (new, kept)):
        return False
    lows, highs = zip(new["psi_interval"], kept["psi_interval"], strict=True)
    return max(lows) <= min(highs)
