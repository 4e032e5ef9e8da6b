"""The compiled step that everything shares: draw an outcome, and apply Bayes' rule."""

import numpy as np

from aht_gym._utils.compiling import compiled
from aht_gym.core.models.model import RULED_OUT, Model
from aht_gym.core.state import NOTHING
from aht_gym.core.streams import following, uniform

_BLOCK = 512  # episodes worked on at once, to stay in the cache


def evidence_table(model: Model) -> np.ndarray:
    """[M, U·Y]: what each experiment and outcome adds to the log-belief."""
    logs = model.log_likelihoods
    return (logs - logs.max(axis=0)).reshape(len(logs), -1)


def sampling_table(likelihoods: np.ndarray) -> np.ndarray:
    """[M, U, Y−1]: cumulative probabilities. The outcome is how many a uniform draw reaches."""
    cumulative = np.cumsum(likelihoods, axis=2)[:, :, :-1]
    beyond = np.cumsum(likelihoods[:, :, ::-1], axis=2)[:, :, -2::-1]
    return np.ascontiguousarray(np.where(beyond > 0, cumulative, 2.0))


@compiled
def update(log_belief: np.ndarray, first: int, evidence: np.ndarray, cells: np.ndarray) -> None:
    """Bayes' rule, in place, from episode `first` on. A cell is u·Y + y, or NOTHING.

    Being ruled out twice is no worse than once.
    """
    for m in range(log_belief.shape[0]):
        row = log_belief[m, first:]
        gains = evidence[m]
        for e in range(len(cells)):
            if cells[e] >= 0:
                row[e] = max(row[e] + gains[np.uint64(cells[e])], RULED_OUT)


@compiled
def advance(
    log_belief: np.ndarray,
    steps: np.ndarray,
    outcome: np.ndarray,
    truth: np.ndarray,
    streams: np.ndarray,
    actions: np.ndarray,
    cumulative: np.ndarray,
    evidence: np.ndarray,
    horizon: int,
) -> int:
    """Do one experiment in each episode that is short of the horizon, in place.

    Returns how many episodes now stand at the horizon, or −1, with nothing changed, if one that
    is short of it has an action out of range.
    """
    count = len(actions)
    _, experiments, edges = cumulative.shape
    flat_cumulative = cumulative.ravel()
    faults = 0
    for e in range(count):
        faults += (np.uint64(actions[e]) >= np.uint64(experiments)) & (steps[e] < horizon)
    if faults:
        return -1
    finished = 0
    uniforms = np.empty(min(count, _BLOCK))
    cells = np.empty(min(count, _BLOCK), np.int64)
    for first in range(0, count, _BLOCK):
        part = slice(first, min(first + _BLOCK, count))
        done = steps[part]
        stream = streams[part]
        seen = outcome[part]
        true = truth[part]
        chosen = actions[part]
        size = len(done)
        for e in range(size):
            uniforms[e] = uniform(following(stream[e]))
            stream[e] = following(stream[e]) if done[e] < horizon else stream[e]
        for e in range(size):
            cells[e] = (true[e] * experiments + (chosen[e] if done[e] < horizon else 0)) * edges
            seen[e] = 0
        undecided = edges
        while undecided:  # a binary search for the number of edges that the draw reaches
            half = (undecided + 1) // 2
            undecided -= half
            for e in range(size):
                edge = flat_cumulative[np.uint64(cells[e] + seen[e] + half - 1)]
                seen[e] += half * (uniforms[e] >= edge)
        for e in range(size):
            cells[e] = chosen[e] * (edges + 1) + seen[e] if done[e] < horizon else NOTHING
            seen[e] = seen[e] if done[e] < horizon else NOTHING
        update(log_belief, first, evidence, cells[:size])
        for e in range(size):
            done[e] = min(done[e] + 1, horizon)
            finished += done[e] == horizon
    return finished
