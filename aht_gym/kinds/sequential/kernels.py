"""The compiled parts of a sequential env's step. Each loop has few arrays, so that it
vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled
from aht_gym.core.beliefs import SAME_CONFIDENCE, leading
from aht_gym.core.problems.base import INCONCLUSIVE
from aht_gym.core.streams import draw


class Arrays(NamedTuple):
    """The env's episodes: `log_belief` is [M, n], and the rest [n]."""

    log_belief: np.ndarray
    steps: np.ndarray
    spent: np.ndarray
    truth: np.ndarray
    over: np.ndarray


class Readings(NamedTuple):
    """What one step does to each episode. `clock` is at the horizon where there is no reading."""

    clock: np.ndarray
    experiments: np.ndarray
    rewards: np.ndarray
    declaring: np.ndarray


@compiled
def charge(
    episodes: Arrays,
    actions: np.ndarray,
    choices: int,
    costs: np.ndarray,
    horizon: int,
    out: Readings,
) -> bool:
    """Pay for the readings, and fill in `out`. `costs` begins with a 0 for no reading.

    False, with nothing changed, if an action is out of range.
    """
    _, steps, spent, _, over = episodes
    clock, experiments, rewards, declaring = out
    faults = 0
    for e in range(len(actions)):
        faults += (np.uint64(actions[e]) >= np.uint64(choices)) & ~over[e]
    if faults:
        return False
    for e in range(len(actions)):
        reads = (actions[e] < len(costs) - 1) & (steps[e] < horizon) & ~over[e]
        experiments[e] = (actions[e] + 1) * reads
    for e in range(len(actions)):
        rewards[e] = 0.0 - costs[np.uint64(experiments[e])]
    for e in range(len(actions)):
        spent[e] -= rewards[e]
    for e in range(len(actions)):
        declaring[e] = (experiments[e] == 0) & ~over[e]
    for e in range(len(actions)):
        reads = experiments[e] > 0
        clock[e] = steps[e] if reads else horizon
        steps[e] += reads
        experiments[e] -= reads
    return True


@compiled
def mark_confident(episodes: Arrays, cutoffs: np.ndarray, horizon: int, ending: np.ndarray) -> None:
    """Mark the episodes that have reached their leader's cutoff, or the cap.

    The lead over the runner-up is at least the confidence, so few need a closer look.
    """
    log_belief, steps, _, _, over = episodes
    count = len(steps)
    lowest = np.inf
    for cutoff in cutoffs:
        lowest = min(lowest, cutoff - SAME_CONFIDENCE)
    top = np.empty(count)
    second = np.empty(count)
    for e in range(count):
        top[e] = max(log_belief[0, e], log_belief[1, e])
        second[e] = min(log_belief[0, e], log_belief[1, e])
    for m in range(2, len(log_belief)):
        for e in range(count):
            second[e] = max(second[e], min(log_belief[m, e], top[e]))
            top[e] = max(top[e], log_belief[m, e])
    for e in range(count):
        ending[e] = ((top[e] - second[e] >= lowest) | (steps[e] >= horizon)) & ~over[e]
    which = np.empty(count, np.int64)
    found = 0
    for e in range(count):
        if ending[e]:
            which[found] = e
            found += 1
    leaders, levels = _leading_among(log_belief, which[:found])
    for k, e in enumerate(which[:found]):
        ending[e] = levels[k] >= cutoffs[leaders[k]] - SAME_CONFIDENCE or steps[e] >= horizon


@compiled
def _leading_among(log_belief: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    beliefs = np.empty((len(log_belief), len(which)))
    for m in range(len(log_belief)):
        for k in range(len(which)):
            beliefs[m, k] = log_belief[m, which[k]]
    return leading(beliefs)


@compiled
def declarations(
    log_belief: np.ndarray, which: np.ndarray, actions: np.ndarray, experiments: int, least: float
) -> np.ndarray:
    """The class that each of these episodes declares, or K for ℵ. An experiment declares
    the best.
    """
    final, levels = _leading_among(log_belief, which)
    for k, e in enumerate(which):
        best = len(log_belief) if levels[k] < least else final[k]
        final[k] = actions[e] - experiments if actions[e] >= experiments else best
    return final


@compiled
def charge_errors(
    which: np.ndarray,
    decisions: np.ndarray,
    truth: np.ndarray,
    losses: np.ndarray,
    rewards: np.ndarray,
) -> None:
    for k, e in enumerate(which):
        rewards[e] -= losses[truth[e], decisions[k]]


@compiled
def close(
    episodes: Arrays,
    which: np.ndarray,
    decisions: np.ndarray,
    classes: int,
    info: np.ndarray,
    cost: np.ndarray,
) -> None:
    """End the episodes. The rows of `info` get their decision, truth and number of readings."""
    _, steps, spent, truth, over = episodes
    for k, e in enumerate(which):
        info[0, e] = INCONCLUSIVE if decisions[k] == classes else decisions[k]
        info[1, e] = truth[e]
        info[2, e] = steps[e]
        cost[e] = spent[e]
        over[e] = True


@compiled
def restart(episodes: Arrays, which: np.ndarray, streams: np.ndarray, prior: np.ndarray) -> None:
    log_belief, steps, spent, truth, over = episodes
    own = np.empty(len(which), np.uint64)
    for k, e in enumerate(which):
        own[k] = streams[e]
    drawn = draw(prior, own)
    for k, e in enumerate(which):
        streams[e] = own[k]
        truth[e] = drawn[k]
        steps[e] = 0
        spent[e] = 0.0
        over[e] = False
    for m in range(len(log_belief)):
        log_prior = math.log(prior[0, m])
        for e in which:
            log_belief[m, e] = log_prior
