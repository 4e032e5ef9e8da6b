"""The mass of each hypothesis's rivals, Σ_{j≠i} ρ(j)^k, for all i in O(M).

Taking ρ(i)^k off the total would lose the rivals of a sure leader. So each mass is kept as a
multiple of the greatest term in it: the runner-up's for the leader, and otherwise the leader's.
"""

from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined, quick_exp


class Rivals(NamedTuple):
    """Of n episodes. Each array is [n], but for `weights`.

    Attributes:
        top, second: The log-beliefs of the leader and of the runner-up.
        weights: [M, n], ρ^k over the runner-up's. The leader's own is set to 1.
        rest: The sum of the weights, without the leader's.
        behind: The runner-up's ρ^k over the leader's.
    """

    top: np.ndarray
    second: np.ndarray
    weights: np.ndarray
    rest: np.ndarray
    behind: np.ndarray


@compiled
def weigh_rivals(log_belief: np.ndarray, sharpness: np.ndarray) -> Rivals:
    """`log_belief` is [M, n], and `sharpness` [n] is the power k."""
    hypotheses, count = log_belief.shape
    top = np.empty(count)
    second = np.empty(count)
    weights = np.empty((hypotheses, count))
    rest = np.empty(count)
    behind = np.empty(count)
    for e in range(count):
        top[e] = second[e] = -np.inf
        rest[e] = -1.0  # takes the leader's weight off
    for m in range(hypotheses):
        for e in range(count):
            second[e] = max(second[e], min(log_belief[m, e], top[e]))
            top[e] = max(top[e], log_belief[m, e])
    for m in range(hypotheses):
        for e in range(count):
            weights[m, e] = quick_exp(sharpness[e] * min(log_belief[m, e] - second[e], 0.0))
            rest[e] += weights[m, e]
    for e in range(count):
        behind[e] = quick_exp(sharpness[e] * (second[e] - top[e]))
    return Rivals(top, second, weights, rest, behind)


@inlined
def rival_mass(leads: bool, weight: float, rest: float, behind: float) -> float:
    """The mass of one hypothesis's rivals, over that of the greatest of them."""
    return rest if leads else 1 + behind * (rest - weight)
