"""The `features` observation: the belief, scaled for a network.

P1 has the posterior among the alternatives and its logarithm. P2 has the posterior, then the shares
of ρ(j)(1 − ρ(j)) and their logarithm: these single out the leader's closest alternatives, and do
not jump when the lead changes hands. Both end with the lead over a straight run to the threshold,
and the time left. The sequential problem has P2's layout, with the lead over a good threshold for
stopping. Where there are classes, ρ is the posterior over those.

The logarithms and the lead are in standard deviations of the final ΔC. At long horizons an
alternative that is 20 nats behind still matters, so a fixed unit and floor would blind the network.
"""

from typing import Self

import numpy as np

from aht_gym._utils.compiling import compiled, quick_exp, quick_log
from aht_gym.core.beliefs import class_log_belief, kept_finite
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.observations.scales import Scales, scales_of, thresholds_and_deviations
from aht_gym.scoring.scores.calibration import das_calibration

LIMIT = 8.0  # of the logarithms and the lead
_BLOCK = 256  # episodes worked on at once


def feature_bounds(problem: BaseProblem) -> tuple[np.ndarray, np.ndarray]:
    hypotheses = len(problem.model.labels)
    sizes = [2 * hypotheses, hypotheses] if problem.symmetric else [hypotheses - 1] * 2
    return (
        np.repeat([0.0, -LIMIT, -LIMIT, 0.0], [*sizes, 1, 1]),
        np.repeat([1.0, 0.0, LIMIT, 1.0], [*sizes, 1, 1]),
    )


class Features:
    """`thresholds` and `deviations` have one entry for each declarable hypothesis."""

    def __init__(
        self, problem: BaseProblem, thresholds: np.ndarray, deviations: np.ndarray
    ) -> None:
        self.problem = problem
        self.thresholds = thresholds
        self.deviations = deviations
        self.size = len(feature_bounds(problem)[0])
        self.scales = scales_of(problem, thresholds, deviations)

    @classmethod
    def calibrated(cls, problem: BaseProblem) -> Self:
        thresholds, deviations = thresholds_and_deviations(problem, das_calibration)
        return cls(problem, thresholds, deviations)

    def __call__(self, state: State) -> np.ndarray:
        out = np.empty((len(state.steps), self.size), np.float32)
        log_belief = class_log_belief(
            self.problem.model, kept_finite(self.problem, state.log_belief)
        )
        if self.problem.target is None:
            _write_symmetric(log_belief, state.steps, self.scales, out)
        else:
            _write_targeted(log_belief, state.steps, self.problem.target, self.scales, out)
        return out


@compiled
def _write_shares(
    logs: np.ndarray, first: int, size: int, skipped: int, unit: float, rows: np.ndarray
) -> np.ndarray:
    """Normalise `size` columns of `logs`, less the row `skipped`, and return their log-sums.

    Each of `rows` gets the shares, and then their scaled logarithms.
    """
    kept = len(logs) - (skipped >= 0)
    top = np.full(size, -np.inf)
    total = np.zeros(size)
    values = np.empty(size)
    for m in range(len(logs)):
        if m != skipped:
            row = logs[m, first : first + size]
            for e in range(size):
                top[e] = max(top[e], row[e])
    for m in range(len(logs)):
        if m != skipped:
            row = logs[m, first : first + size]
            for e in range(size):
                total[e] += quick_exp(row[e] - top[e])
    for e in range(size):
        total[e] = top[e] + quick_log(total[e])
    for k in range(kept):
        row = logs[k + (0 <= skipped <= k), first : first + size]
        for e in range(size):
            values[e] = quick_exp(max(row[e] - total[e], -60.0))
        for e in range(size):
            rows[e, k] = values[e]
            rows[e, kept + k] = max((row[e] - total[e]) * unit, -LIMIT)
    return total


@compiled
def _write_targeted(
    log_belief: np.ndarray,
    steps: np.ndarray,
    target: int,
    scales: Scales,
    out: np.ndarray,
) -> None:
    alternatives = log_belief.shape[0] - 1
    count = log_belief.shape[1]
    origin = scales.origins[0]
    pace = scales.paces[0]
    unit = scales.units[0]
    horizon = scales.horizon
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        rows = out[first : first + size]
        done = steps[first : first + size]
        total = _write_shares(log_belief, first, size, target, unit, rows)
        row = log_belief[target, first : first + size]
        for e in range(size):
            lead = (row[e] - total[e] - origin - pace * done[e]) * unit
            rows[e, 2 * alternatives] = min(max(lead, -LIMIT), LIMIT)
            rows[e, 2 * alternatives + 1] = (horizon - done[e]) * (1 / horizon)


@compiled
def log_masses_against(
    log_belief: np.ndarray, sharpness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The greatest log-belief [n], and log Σ_{j≠i} ρ(j)^k / k for every i [M, n], in O(M).

    k is `sharpness` [n]. The leader's alternatives are summed apart, so none is lost beside it.
    """
    hypotheses, count = log_belief.shape
    top = np.full(count, -np.inf)
    second = np.full(count, -np.inf)
    rest = np.full(count, -1.0)
    behind = np.empty(count)
    masses_against = np.empty((hypotheses, count))
    for m in range(hypotheses):
        for e in range(count):
            second[e] = max(second[e], min(log_belief[m, e], top[e]))
            top[e] = max(top[e], log_belief[m, e])
    for m in range(hypotheses):
        for e in range(count):
            masses_against[m, e] = quick_exp(sharpness[e] * min(log_belief[m, e] - second[e], 0.0))
        for e in range(count):
            rest[e] += masses_against[m, e]  # the leader adds 1, which the start of −1 takes off
    for e in range(count):
        behind[e] = quick_exp(sharpness[e] * (second[e] - top[e]))
    for m in range(hypotheses):
        for e in range(count):
            leads = log_belief[m, e] == top[e]
            others = rest[e] if leads else 1 + behind[e] * (rest[e] - masses_against[m, e])
            greatest = second[e] if leads else top[e]
            masses_against[m, e] = greatest + quick_log(others) / sharpness[e]
    return top, masses_against


@compiled
def _write_symmetric(
    log_belief: np.ndarray,
    steps: np.ndarray,
    scales: Scales,
    out: np.ndarray,
) -> None:
    hypotheses, count = log_belief.shape
    unit = 1 / (1 / scales.units).mean()
    horizon = scales.horizon
    values = np.empty(_BLOCK)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        rows = out[first : first + size]
        done = steps[first : first + size]
        block = np.empty((hypotheses, size))
        for m in range(hypotheses):
            row = log_belief[m, first : first + size]
            for e in range(size):
                block[m, e] = row[e]
        masses_against = log_masses_against(block, np.ones(size))[1]
        lead = np.full(size, -LIMIT)
        for m in range(hypotheses):
            origin = scales.origins[m]
            pace = scales.paces[m]
            scale = scales.units[m]
            for e in range(size):
                lead[e] = max(
                    lead[e], (block[m, e] - masses_against[m, e] - origin - pace * done[e]) * scale
                )
            for e in range(size):
                values[e] = 1 / (1 + quick_exp(min(masses_against[m, e] - block[m, e], 60.0)))
            for e in range(size):
                rows[e, m] = values[e]
                masses_against[m, e] += block[m, e]
        _write_shares(masses_against, 0, size, -1, unit, rows[:, hypotheses:])
        for e in range(size):
            rows[e, 3 * hypotheses] = min(lead[e], LIMIT)
            rows[e, 3 * hypotheses + 1] = (horizon - done[e]) / horizon
