"""The `features` observation: the belief, scaled for a network.

P1 has the posterior among the alternatives and its logarithm. P2 has the posterior, then the shares
of ρ(j)(1 − ρ(j)) and their logarithm: these single out the leader's closest alternatives, and do
not jump when the lead changes hands. Both end with the lead over a straight run to the threshold,
and the time left. The sequential problem has P2's layout, with the lead over a good threshold for
stopping. Where there are classes, ρ is the posterior over those.

The logarithms and the lead are in standard deviations of the final ΔC. At long horizons an
alternative that is 20 nats behind still matters, so a fixed unit and floor would blind the network.
"""

import numpy as np

from aht_gym._utils.compiling import block_size, compiled, quick_exp, quick_log
from aht_gym.core.beliefs import class_log_belief, deepest_log_belief, raise_to
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.rivals import rival_mass, weigh_rivals
from aht_gym.core.state import State
from aht_gym.core.thresholds import CALIBRATED
from aht_gym.observations.scales import Arrays, calibrate, scales_of

LIMIT = 8.0  # of the logarithms and the lead
_LEAST_SHARE = np.exp(-60.0)  # well clear of float32's denormals, which are slow


def feature_bounds(problem: BaseProblem) -> tuple[np.ndarray, np.ndarray]:
    hypotheses = len(problem.model.labels)
    sizes = [2 * hypotheses, hypotheses] if problem.symmetric else [hypotheses - 1] * 2
    return (
        np.repeat([0.0, -LIMIT, -LIMIT, 0.0], [*sizes, 1, 1]),
        np.repeat([1.0, 0.0, LIMIT, 1.0], [*sizes, 1, 1]),
    )


class Features:
    """A trained policy gives the `calibration` that it was trained on."""

    def __init__(self, problem: BaseProblem, calibration: Arrays | None = None) -> None:
        self.problem = problem
        self.calibration = calibration or calibrate(problem, CALIBRATED)
        self.size = len(feature_bounds(problem)[0])
        self.scales = scales_of(problem, self.calibration)
        self._deepest = deepest_log_belief(problem) if problem.model.has_zeros else None
        self._scales = np.array([self.scales.origins, self.scales.paces, self.scales.units])

    def __call__(self, state: State, extras: int = 0) -> np.ndarray:
        """[n, size + extras], column-major. The `extras` stand before the time, and are not set."""
        problem = self.problem
        out = np.empty((self.size + extras, len(state.steps)), np.float32)
        logs = state.log_belief
        if self._deepest is not None:
            logs = np.empty(logs.shape)
            raise_to(self._deepest, state.log_belief, logs)
        logs = class_log_belief(problem.model, logs, True)
        if problem.target is None:
            _write_symmetric(logs, state.steps, self._scales, problem.horizon, out)
        else:
            _write_targeted(logs, state.steps, problem.target, self._scales, problem.horizon, out)
        return out.T


@compiled
def _write_targeted(
    log_belief: np.ndarray,
    steps: np.ndarray,
    target: int,
    scales: np.ndarray,
    horizon: int,
    out: np.ndarray,
) -> None:
    """The rows of `scales` are the origins, the paces and the units of `Scales`."""
    alternatives = len(log_belief) - 1
    origin, pace, unit = scales[0, 0], scales[1, 0], scales[2, 0]
    block = min(len(steps), block_size(alternatives))
    weights = np.empty((alternatives, block))
    top = np.empty(block)
    total = np.empty(block)
    for first in range(0, len(steps), max(block, 1)):
        size = min(block, len(steps) - first)
        for e in range(size):
            top[e] = -np.inf
            total[e] = 0.0
        for k in range(alternatives):
            row = log_belief[k + (k >= target), first:]
            for e in range(size):
                top[e] = max(top[e], row[e])
        for k in range(alternatives):
            row = log_belief[k + (k >= target), first:]
            for e in range(size):
                weights[k, e] = quick_exp(row[e] - top[e])
                total[e] += weights[k, e]
        for e in range(size):
            top[e] += quick_log(total[e])  # from here on, the log-mass of the alternatives
            total[e] = 1 / total[e]
        for k in range(alternatives):
            row = log_belief[k + (k >= target), first:]
            shares = out[k, first:]
            logs = out[alternatives + k, first:]
            for e in range(size):
                shares[e] = max(weights[k, e] * total[e], _LEAST_SHARE)
                logs[e] = max((row[e] - top[e]) * unit, -LIMIT)
        row = log_belief[target, first:]
        done = steps[first:]
        leads = out[2 * alternatives, first:]
        left = out[-1, first:]
        for e in range(size):
            lead = (row[e] - top[e] - origin - pace * done[e]) * unit
            leads[e] = min(max(lead, -LIMIT), LIMIT)
            left[e] = (horizon - done[e]) * (1 / horizon)


@compiled
def _write_symmetric(
    log_belief: np.ndarray, steps: np.ndarray, scales: np.ndarray, horizon: int, out: np.ndarray
) -> None:
    classes = len(log_belief)
    deviation = 0.0
    for k in range(classes):
        deviation += 1 / scales[2, k]
    unit = classes / deviation
    block = block_size(classes)
    for first in range(0, len(steps), block):
        size = min(block, len(steps) - first)
        done = steps[first:]
        logs = np.empty((classes, size))
        ones = np.empty(size)
        lead = np.empty(size)
        total = np.empty(size)
        log_total = np.empty(size)
        for k in range(classes):
            row = log_belief[k, first:]
            for e in range(size):
                logs[k, e] = row[e]
        for e in range(size):
            ones[e] = 1.0
            lead[e] = -LIMIT
            total[e] = 0.0
        top, second, weights, rest, behind = weigh_rivals(logs, ones)

        # `weights` and `logs` become ρ(1 − ρ) and its logarithm, up to one factor.
        for k in range(classes):
            origin, pace, own_unit = scales[0, k], scales[1, k], scales[2, k]
            beliefs = out[k, first:]
            for e in range(size):
                weight = 1.0 if logs[k, e] == top[e] else behind[e] * weights[k, e]
                beliefs[e] = max(weight / (1 + behind[e] * rest[e]), _LEAST_SHARE)
            for e in range(size):
                leads = logs[k, e] == top[e]
                mass = rival_mass(leads, weights[k, e], rest[e], behind[e])
                log_mass = quick_log(mass)
                confidence = logs[k, e] - (second[e] if leads else top[e]) - log_mass
                lead[e] = max(lead[e], (confidence - origin - pace * done[e]) * own_unit)
                weights[k, e] *= mass
                logs[k, e] = min(logs[k, e] - second[e], 0.0) + log_mass
                total[e] += weights[k, e]
        for e in range(size):
            log_total[e] = quick_log(total[e])
            total[e] = 1 / total[e]
        for k in range(classes):
            shares = out[classes + k, first:]
            log_shares = out[2 * classes + k, first:]
            for e in range(size):
                shares[e] = max(weights[k, e] * total[e], _LEAST_SHARE)
                log_shares[e] = min(max((logs[k, e] - log_total[e]) * unit, -LIMIT), 0.0)
        for e in range(size):
            out[3 * classes, first + e] = min(lead[e], LIMIT)
            out[-1, first + e] = (horizon - done[e]) / horizon
