"""The compiled parts of a sequential env's step. A loop vectorises if it has few arrays."""

import numpy as np

from aht_gym._utils.compiling import compiled
from aht_gym.core.beliefs import SAME_CONFIDENCE, leading
from aht_gym.core.problems.base import INCONCLUSIVE
from aht_gym.core.state import NOTHING
from aht_gym.core.streams import draw


@compiled
def charge(
    actions: np.ndarray,
    next_legal: np.ndarray,
    over: np.ndarray,
    choices: int,
    costs: np.ndarray,
    price: float,
    horizon: int,
    steps: np.ndarray,
    spent: np.ndarray,
    clock: np.ndarray,
    readings: np.ndarray,
    declaring: np.ndarray,
    rewards: np.ndarray,
) -> bool:
    """Count the readings and pay for them. False, with nothing changed, if an action is no choice.

    Args:
        costs: Of no reading, which is 0, and then of each experiment.
        price: What the reward charges for a unit of cost.
        clock: Gets the steps so far, or the horizon where there is no reading.
        readings: Gets the experiment that each episode does, or `NOTHING`.
    """
    faults = 0
    for e in range(len(actions)):
        faults += (np.uint64(actions[e]) >= np.uint64(choices)) & ~over[e]
    if faults:
        return False
    for e in range(len(actions)):
        legal = (actions[e] < len(costs) - 1) & (actions[e] == next_legal[e])
        readings[e] = actions[e] if legal & (steps[e] < horizon) & ~over[e] else NOTHING
    for e in range(len(actions)):
        rewards[e] = costs[np.uint64(readings[e] + 1)]
    for e in range(len(actions)):
        spent[e] += rewards[e]
        rewards[e] = 0.0 - price * rewards[e]
    for e in range(len(actions)):
        declaring[e] = (readings[e] == NOTHING) & ~over[e]
    for e in range(len(actions)):
        clock[e] = horizon if readings[e] == NOTHING else steps[e]
        steps[e] += readings[e] != NOTHING
    return True


@compiled
def mark_endings(
    classes: np.ndarray,
    cutoffs: np.ndarray,
    may_stop: np.ndarray,
    first_legal: np.ndarray,
    experiments: int,
    steps: np.ndarray,
    horizon: int,
    over: np.ndarray,
    ending: np.ndarray,
) -> None:
    """Mark the episodes with no experiment left, and those that `may_stop` and are at a cutoff.

    The lead over the runner-up in the log-belief `classes` is at least the confidence, so few need
    a closer look.
    """
    count = len(steps)
    for e in range(count):
        ending[e] |= ((first_legal[e] >= experiments) | (steps[e] >= horizon)) & ~over[e]
    lowest = np.inf
    for k in range(len(cutoffs)):
        lowest = min(lowest, cutoffs[k] - SAME_CONFIDENCE)
    top = np.empty(count)
    second = np.empty(count)
    for e in range(count):
        top[e], second[e] = max(classes[0, e], classes[1, e]), min(classes[0, e], classes[1, e])
    for k in range(2, len(classes)):
        for e in range(count):
            second[e] = max(second[e], min(classes[k, e], top[e]))
            top[e] = max(top[e], classes[k, e])
    which = np.empty(count, np.int64)  # first whether each is near a cutoff, and then which are
    for e in range(count):
        which[e] = (top[e] - second[e] >= lowest) & may_stop[e] & ~over[e]
    found = 0
    for e in range(count):
        which[found], found = e, found + which[e]
    if not found:
        return
    near = np.empty((len(classes), found))
    for k in range(len(classes)):
        for place in range(found):
            near[k, place] = classes[k, which[place]]
    leaders, levels = leading(near)
    for place in range(found):
        ending[which[place]] |= levels[place] >= cutoffs[leaders[place]] - SAME_CONFIDENCE


@compiled
def settle(
    which: np.ndarray,
    actions: np.ndarray,
    experiments: int,
    episodes: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    decisions: np.ndarray,
    beliefs: np.ndarray | None,
    saved: np.ndarray | None,
    losses: np.ndarray,
    scale: float,
    rewards: np.ndarray,
    info: np.ndarray,
    cost: np.ndarray,
) -> None:
    """End the episodes at `which`, and charge for their decisions.

    Args:
        episodes: The truth, readings and cost of each in the batch, and whether it is over.
        decisions: Their best actions, which stand for an action that is an experiment. It gets
            the class that each declares, or K for ℵ.
        beliefs: Theirs, over the rows of `losses`. With none, the row is the truth's.
        saved: The potential that ending gives back to each, if there is one.
        info: [3, n]. Its rows get the decision, the truth and the number of readings.
    """
    truth, steps, spent, over = episodes
    for place in range(len(which)):
        e = which[place]
        decision = (actions[e] if actions[e] >= experiments else decisions[place]) - experiments
        decisions[place] = decision
        loss = losses[truth[e], decision] if beliefs is None else 0.0
        if beliefs is not None:
            for k in range(len(beliefs)):
                loss += beliefs[k, place] * losses[k, decision]
        if saved is not None:
            loss -= saved[place]
        rewards[e] -= scale * loss
        info[0, e] = INCONCLUSIVE if decision == losses.shape[1] - 1 else decision
        info[1, e] = truth[e]
        info[2, e] = steps[e]
        cost[e] = spent[e]
        over[e] = True


@compiled
def restart(
    which: np.ndarray,
    prior: np.ndarray,
    log_prior: np.ndarray,
    streams: np.ndarray,
    log_belief: np.ndarray,
    episodes: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """`episodes` is as in `settle`."""
    truth, steps, spent, over = episodes
    own = np.empty(len(which), np.uint64)
    for place, e in enumerate(which):
        own[place] = streams[e]
    drawn = draw(prior, own)
    for place, e in enumerate(which):
        streams[e] = own[place]
        truth[e] = drawn[place]
        steps[e] = 0
        spent[e] = 0.0
        over[e] = False
    for m in range(len(log_belief)):
        for e in which:
            log_belief[m, e] = log_prior[m, 0]
