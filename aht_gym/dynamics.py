"""The one sampling and Bayes step, shared by the envs, the evaluators and live tests.

A batch of n beliefs is a float64 array [M, n] of logarithms, each column known up to a constant.
Episodes run along the last axis so that loops over them vectorise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aht_gym.compiling import compiled
from aht_gym.model import Model
from aht_gym.streams import following, uniform

NOTHING = -1
"""Stands for the experiment and outcome where there has been none."""


@dataclass(slots=True)
class State:
    """All that an agent may know of n episodes."""

    log_belief: np.ndarray  # [M, n]
    steps: np.ndarray  # [n], experiments done
    experiment: np.ndarray  # [n], the last one
    outcome: np.ndarray  # [n], the last one

    @classmethod
    def at(cls, log_belief: np.ndarray, steps: int | np.ndarray) -> Self:
        """Episodes at these beliefs, with no last experiment on record."""
        count = log_belief.shape[1]
        return cls(
            np.ascontiguousarray(log_belief, dtype=np.float64),
            np.full(count, steps, dtype=np.int64),
            np.full(count, NOTHING, dtype=np.int64),
            np.full(count, NOTHING, dtype=np.int64),
        )

    @classmethod
    def start(cls, model: Model, count: int) -> Self:
        return cls.at(np.repeat(np.log(model.prior)[:, None], count, axis=1), 0)


def evidence_table(model: Model) -> np.ndarray:
    """[M, U·Y]: what each experiment and outcome adds to the log-belief."""
    logs = model.log_likelihoods
    return (logs - logs.max(axis=0)).reshape(len(logs), -1)


def sampling_table(likelihoods: np.ndarray) -> np.ndarray:
    """[M, U, Y−1]: the outcome is the number of these cuts that a uniform draw reaches."""
    cuts = np.cumsum(likelihoods, axis=2)[:, :, :-1]
    beyond = np.cumsum(likelihoods[:, :, ::-1], axis=2)[:, :, -2::-1]
    return np.ascontiguousarray(np.where(beyond > 0, cuts, 2.0))


@compiled
def update(log_belief: np.ndarray, evidence: np.ndarray, cells: np.ndarray) -> None:
    """Bayes' rule, in place. `cells` [n] holds experiment·Y + outcome, or NOTHING."""
    for m in range(log_belief.shape[0]):
        row, gains = log_belief[m], evidence[m]
        for e in range(len(cells)):
            if cells[e] >= 0:
                row[e] += gains[np.uint64(cells[e])]


@compiled
def advance(
    log_belief: np.ndarray,
    steps: np.ndarray,
    outcome: np.ndarray,
    truth: np.ndarray,
    streams: np.ndarray,
    actions: np.ndarray,
    cuts: np.ndarray,
    evidence: np.ndarray,
    horizon: int,
) -> int:
    """Do one experiment in each episode that is short of the horizon, in place.

    Returns how many episodes now stand at the horizon, or −1, with nothing changed, if one that
    is short of it has an action out of range.
    """
    count = len(actions)
    _, experiments, cut_count = cuts.shape
    faults = 0
    for e in range(count):
        faults += (np.uint64(actions[e]) >= np.uint64(experiments)) & (steps[e] < horizon)
    if faults:
        return -1
    luck = np.empty(count)
    for e in range(count):
        stream = following(streams[e])
        luck[e] = uniform(stream)
        streams[e] = stream if steps[e] < horizon else streams[e]
    cells = np.empty(count, np.int64)
    for e in range(count):
        if steps[e] < horizon:
            hypothesis, action = np.uint64(truth[e]), np.uint64(actions[e])
            seen = np.int64(luck[e] >= cuts[hypothesis, action, 0])
            if cut_count > 1:
                for y in range(1, cut_count):
                    seen += luck[e] >= cuts[hypothesis, action, y]
            outcome[e] = seen
            cells[e] = actions[e] * (cut_count + 1) + seen
        else:
            outcome[e] = cells[e] = NOTHING
    update(log_belief, evidence, cells)
    finished = 0
    for e in range(count):
        steps[e] = min(steps[e] + 1, horizon)
        finished += steps[e] == horizon
    return finished
