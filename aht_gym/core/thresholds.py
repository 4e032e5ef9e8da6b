"""The `threshold` option, and what is measured to place one."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.beliefs import lowest_thresholds
from aht_gym.core.problems.fixed_horizon import Problem

Threshold = str | float | Sequence[float]
"""A method's name, a number, or one for each declarable hypothesis."""

BALANCED = "balanced"
CALIBRATED = "calibrated"


class Calibration(NamedTuple):
    """ΔC's ε-quantile, mean and standard deviation, under each declarable hypothesis.

    Attributes:
        in_the_tail: Too few plain episodes fell under the quantile, so it serves only as a scale.
    """

    thresholds: list[float]
    means: list[float]
    deviations: list[float]
    in_the_tail: bool


def is_named(threshold: Threshold, *names: str) -> bool:
    return isinstance(threshold, str) and threshold in names


def checked_thresholds(problem: Problem, threshold: Any) -> np.ndarray:
    """θ for each declarable hypothesis, from one number or from one for each."""
    count = len(problem.declarable)
    given = list(threshold) if np.ndim(threshold) == 1 else [threshold] * count
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in given)
    if len(given) != count or not numbers or not np.isfinite(given).all():
        raise InputError(
            "The threshold must be 'balanced', 'calibrated', 'theory', a finite number, or one "
            f"number for each declarable hypothesis, not {threshold!r}."
        )
    lowest = lowest_thresholds(problem)
    for i, value in zip(problem.declarable, given, strict=True):
        if value < lowest[i] - 1e-12:
            raise InputError(
                f"The threshold of {problem.model.labels[i]!r} must be above {lowest[i]:.6g}, "
                f"not {value}: below that, two hypotheses could both be declared."
            )
    return np.array(given, dtype=np.float64)
