"""What the `threshold` option stands for."""

import numpy as np

from aht_gym._utils.errors import one_of
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.scoring.scores.balanced import balanced_calibration, balanced_thresholds
from aht_gym.scoring.scores.calibration import (
    Calibration,
    Threshold,
    calibrated_thresholds,
    checked_thresholds,
    das_calibration,
    own_thresholds,
)
from aht_gym.strategies.thresholds import theory_thresholds

BALANCED = "balanced"
CALIBRATED = "calibrated"


def is_named(threshold: Threshold, *names: str) -> bool:
    return isinstance(threshold, str) and threshold in names


def resolve_thresholds(
    problem: Problem, threshold: Threshold, policy: Policy | None = None
) -> np.ndarray:
    """θ for each declarable hypothesis. "calibrated" is for `policy`, or else for DAS."""
    if not isinstance(threshold, str):
        return checked_thresholds(problem, threshold)
    one_of("threshold", threshold, (BALANCED, CALIBRATED, "theory"))
    if threshold == BALANCED:
        return balanced_thresholds(problem)
    if threshold == CALIBRATED:
        return calibrated_thresholds(problem) if policy is None else own_thresholds(problem, policy)
    return theory_thresholds(problem)


def calibration_for(problem: Problem, threshold: Threshold) -> Calibration:
    """The episodes that give the `shaped` reward its drift and its variance."""
    return (balanced_calibration if is_named(threshold, BALANCED) else das_calibration)(problem)
