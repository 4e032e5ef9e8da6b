"""A mean of scores, over the models of an env or over seeds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Row
from aht_gym.simulation.results.error_results import Difference, Result
from aht_gym.simulation.results.estimator import Interval
from aht_gym.simulation.results.risk_results import RiskDifference, SequentialResult


class Mean(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float


def mean_of(scores: Sequence[tuple[float, Interval]], are_drawn: bool = False) -> Mean:
    """Their intervals pool, as of independent samples. Scores that `are_drawn` get Student's."""
    from scipy.special import stdtrit

    values, ends = (np.array(part, float) for part in zip(*scores, strict=True))
    if math.inf in values:  # an infeasible one
        return Mean(math.inf, math.inf, math.inf)
    if not np.isfinite(values).all():  # an error of exactly 0
        return Mean(*[-math.inf if (values == -math.inf).all() else math.nan] * 3)
    mean = float(values.mean())
    if len(values) == 1:
        return Mean(mean, *ends[0].tolist())
    if are_drawn:
        half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    else:
        half = np.linalg.norm(np.ptp(ends, axis=1) / 2) / len(values)
    return Mean(mean, mean - float(half), mean + float(half))


def mean_row(rows: Sequence[Row]) -> Row:
    """Of one agent's results on several models, and of any paired differences among them."""
    means: Row = {x: all(row.get(x, True) for row in rows) for x in ("feasible", "resolved")}
    for key, first in rows[0].items():
        if key in ("error_db", "risk"):
            mean = mean_of([(row[key], row[f"{key}_interval"]) for row in rows])
            means |= {key: mean.value, f"{key}_interval": mean[1:]}
        elif key.startswith("vs_"):
            mean = mean_of([tuple(row[key].values()) for row in rows])
            means[key] = dict(zip(first, (mean.value, mean[1:]), strict=True))
    return means


@dataclass(frozen=True)
class MeanResult:
    """A policy's scores on an env's `models`, and their means.

    Each 95% interval is of the mean over these very models, not over a family that they came from.

    Attributes:
        results: One for each model.
        feasible, resolved: Whether every model's result is.
        error_db, error_db_interval: The mean of the errors in dB. It is +∞ if one is, and NaN if
            only some are −∞.
        risk, risk_interval: None at a fixed horizon.
    """

    results: tuple[Result | SequentialResult, ...] = field(repr=False)
    feasible: bool
    resolved: bool
    error_db: float
    error_db_interval: Interval
    risk: float | None = None
    risk_interval: Interval | None = None

    def minus(self, other: object) -> Difference | RiskDifference:
        """This mean less that of another policy on the same models, paired model by model."""
        if not isinstance(other, MeanResult) or len(other.results) != len(self.results):
            raise InputError("The two results are for different models.")
        gaps = [x.minus(y) for x, y in zip(self.results, other.results, strict=True)]
        mean = mean_of(gaps)
        return type(gaps[0])(mean.value, mean[1:])
