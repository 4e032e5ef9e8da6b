"""The `features` observation: the belief, scaled for a network.

P1 has the posterior among the alternatives and its logarithm. P2 has the posterior, then the
shares of ρ(j)(1 − ρ(j)) and their logarithm: these single out the leader's rivals, and unlike a
posterior among them, do not jump when the lead changes hands. Both end with the lead over a
straight run to the threshold, in standard deviations of the final ΔC, and the time left.
"""

from typing import Self

import numpy as np

from aht_gym.beliefs import prior_confidence
from aht_gym.compiling import compiled, quick_exp, quick_log
from aht_gym.dynamics import State
from aht_gym.evaluation.calibration import das_calibration
from aht_gym.problem import Problem

_LOG_FLOOR, _LOG_UNIT, _LEAD_LIMIT = -12.0, 4.0, 8.0
_BLOCK = 256


def feature_bounds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    hypotheses = problem.model.shape[0]
    sizes = [2 * hypotheses, hypotheses] if problem.symmetric else [hypotheses - 1] * 2
    return (
        np.repeat([0.0, _LOG_FLOOR / _LOG_UNIT, -_LEAD_LIMIT, 0.0], [*sizes, 1, 1]),
        np.repeat([1.0, 0.0, _LEAD_LIMIT, 1.0], [*sizes, 1, 1]),
    )


class Features:
    """`thresholds` and `deviations` have one entry for each declarable hypothesis."""

    def __init__(self, problem: Problem, thresholds: np.ndarray, deviations: np.ndarray) -> None:
        self.problem, self.thresholds, self.deviations = problem, thresholds, deviations
        self.size = len(feature_bounds(problem)[0])
        self._start = prior_confidence(problem)[list(problem.declarable)]

    @classmethod
    def calibrated(cls, problem: Problem) -> Self:
        """Scaled by the problem alone: an env's `threshold` option does not move them."""
        calibration = das_calibration(problem)
        deviations = np.maximum(calibration.deviations, 0.1 * problem.model.llr_bound)
        return cls(problem, np.array(calibration.thresholds), deviations)

    def __call__(self, state: State) -> np.ndarray:
        out = np.empty((len(state.steps), self.size), np.float32)
        scales = (self._start, self.thresholds, self.deviations, self.problem.horizon)
        if self.problem.target is None:
            _write_symmetric(state.log_belief, state.steps, *scales, out)
        else:
            _write_targeted(state.log_belief, state.steps, self.problem.target, *scales, out)
        return out


@compiled
def _write_targeted(
    log_belief: np.ndarray,
    steps: np.ndarray,
    target: int,
    start: np.ndarray,
    thresholds: np.ndarray,
    deviations: np.ndarray,
    horizon: int,
    out: np.ndarray,
) -> None:
    rivals, count = log_belief.shape[0] - 1, log_belief.shape[1]
    top, total, values = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        rows, done = out[first : first + size], steps[first : first + size]
        for e in range(size):
            top[e], total[e] = -np.inf, 0.0
        for k in range(rivals):
            row = log_belief[k + (k >= target), first : first + size]
            for e in range(size):
                top[e] = max(top[e], row[e])
        for k in range(rivals):
            row = log_belief[k + (k >= target), first : first + size]
            for e in range(size):
                total[e] += quick_exp(row[e] - top[e])
        for e in range(size):
            total[e] = top[e] + quick_log(total[e])
        for k in range(rivals):
            row = log_belief[k + (k >= target), first : first + size]
            for e in range(size):
                values[e] = quick_exp(max(row[e] - total[e], -60.0))
            for e in range(size):
                rows[e, k] = values[e]
                rows[e, rivals + k] = max(row[e] - total[e], _LOG_FLOOR) * (1 / _LOG_UNIT)
        row = log_belief[target, first : first + size]
        origin, pace, unit = start[0], thresholds[0] / horizon, 1 / deviations[0]
        for e in range(size):
            lead = (row[e] - total[e] - origin - pace * done[e]) * unit
            rows[e, 2 * rivals] = min(max(lead, -_LEAD_LIMIT), _LEAD_LIMIT)
            rows[e, 2 * rivals + 1] = (horizon - done[e]) * (1 / horizon)


@compiled
def log_doubts(values: np.ndarray, sharpness: float, out: np.ndarray) -> None:
    """out[i] = log Σ_{j≠i} exp(sharpness·values[j]) / sharpness, for every i, in O(M)."""
    leader, top, second = 0, -np.inf, -np.inf
    for m in range(len(values)):
        second = max(second, min(values[m], top))
        leader = m if values[m] > top else leader
        top = max(top, values[m])
    rest = 0.0
    for m in range(len(values)):
        out[m] = quick_exp(sharpness * (min(values[m], second) - second))
    for m in range(len(values)):
        rest += out[m] if m != leader else 0.0
    behind = quick_exp(sharpness * (second - top))
    for m in range(len(values)):
        out[m] = top + quick_log(1 + behind * (rest - out[m])) / sharpness
    out[leader] = second + quick_log(rest) / sharpness


@compiled
def _write_symmetric(
    log_belief: np.ndarray,
    steps: np.ndarray,
    start: np.ndarray,
    thresholds: np.ndarray,
    deviations: np.ndarray,
    horizon: int,
    out: np.ndarray,
) -> None:
    hypotheses, count = log_belief.shape
    values, doubts = np.empty(hypotheses), np.empty(hypotheses)
    for e in range(count):
        for m in range(hypotheses):
            values[m] = log_belief[m, e]
        log_doubts(values, 1.0, doubts)
        whole = max(values[0], doubts[0]) + quick_log(1 + quick_exp(-abs(values[0] - doubts[0])))
        lead, top, total = -_LEAD_LIMIT, -np.inf, 0.0
        for m in range(hypotheses):
            gain = values[m] - doubts[m] - start[m]
            lead = max(lead, (gain - thresholds[m] * steps[e] / horizon) / deviations[m])
            out[e, m] = quick_exp(max(values[m] - whole, -60.0))
            values[m] += doubts[m]
            top = max(top, values[m])
        for m in range(hypotheses):
            total += quick_exp(values[m] - top)
        total = top + quick_log(total)
        for m in range(hypotheses):
            out[e, hypotheses + m] = quick_exp(max(values[m] - total, -60.0))
            out[e, 2 * hypotheses + m] = max(values[m] - total, _LOG_FLOOR) / _LOG_UNIT
        out[e, 3 * hypotheses] = min(lead, _LEAD_LIMIT)
        out[e, 3 * hypotheses + 1] = (horizon - steps[e]) / horizon
