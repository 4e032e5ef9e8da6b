"""The compiled `belief` observation."""

import numpy as np

from aht_gym._utils.compiling import compiled, quick_log1p, single_exp

_BLOCK = 256  # episodes worked on at once


@compiled
def write_belief(
    log_belief: np.ndarray, steps: np.ndarray, horizon: int, deepest: float | None, out: np.ndarray
) -> None:
    """Fill the first 2M rows of `out` with ρ and log ρ, and its last with the time left.

    No log ρ is lower than `deepest`, if that is given.

    Callers hand out its transpose, as Gymnasium's vector CartPole does: copying it into rows would
    take a fifth of a step.
    """
    hypotheses, count = log_belief.shape
    block = min(count, _BLOCK)
    zero = np.float32(0)
    one = np.float32(1)
    top = np.empty(block)
    sums = np.empty((2, block), np.float32)
    rest = sums[0]
    scale = sums[1]
    for first in range(0, count, block):
        size = min(block, count - first)
        for e in range(size):
            top[e] = -np.inf
            rest[e] = zero
            scale[e] = -one
        for m in range(hypotheses):
            row = log_belief[m, first:]
            for e in range(size):
                top[e] = max(top[e], row[e])
        for m in range(hypotheses):
            row = log_belief[m, first:]
            plain = out[m, first:]
            logs = out[hypotheses + m, first:]
            for e in range(size):
                logs[e] = row[e] - top[e]
            # The leaders are counted apart, so that a tiny rest is not lost beside their 1.
            for e in range(size):
                weight = single_exp(logs[e])
                leads = logs[e] == zero
                plain[e] = weight
                rest[e] += zero if leads else weight
                scale[e] += one if leads else zero
        for e in range(size):
            others = rest[e] + scale[e]
            scale[e] = one / (one + others)
            rest[e] = quick_log1p(np.float64(others))
        for m in range(hypotheses):
            plain = out[m, first:]
            logs = out[hypotheses + m, first:]
            for e in range(size):
                plain[e] *= scale[e]
                logs[e] -= rest[e]
            if deepest is not None:
                for e in range(size):
                    logs[e] = max(logs[e], np.float32(deepest))
    for e in range(count):
        out[-1, e] = np.int32(horizon - steps[e]) * (1 / horizon)
