"""The one sampling and Bayes step, shared by the envs, the evaluators and live tests.

A batch of n beliefs is a float64 array [M, n] of logarithms, each column known up to a constant.
Episodes run along the last axis so that loops over them vectorise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aht_gym.engine.compiling import compiled
from aht_gym.engine.streams import following, uniform
from aht_gym.model import Model

NOTHING = -1
"""Stands for the experiment and outcome where there has been none."""

_BLOCK = 256


@dataclass(slots=True)
class State:
    """All that an agent may know of n episodes."""

    log_belief: np.ndarray  # [M, n]
    steps: np.ndarray  # [n], experiments done
    experiment: np.ndarray  # [n], the last one
    outcome: np.ndarray  # [n], the last one
    uses: np.ndarray | None = None  # [n, U]: for a fitted model, how often each experiment was done
    seen: np.ndarray | None = None  # [n, U, Y]: and how often it gave each outcome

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
        state = cls.at(np.repeat(np.log(model.prior)[:, None], count, axis=1), 0)
        if model.urn is not None:
            state.uses = np.zeros((count, model.shape[1]), np.int32)
            state.seen = np.zeros((count, *model.shape[1:]), np.int32)
        return state

    def restart(self, model: Model, which: np.ndarray) -> None:
        self.log_belief[:, which] = np.log(model.prior)[:, None]
        self.steps[which] = 0
        self.outcome = self.outcome.copy()  # the old array was handed out
        self.outcome[which] = NOTHING
        if self.uses is not None and self.seen is not None:
            self.uses[which], self.seen[which] = 0, 0

    def take(self, which: np.ndarray) -> Self:
        """A copy of the episodes at these indices."""
        rest = (self.steps, self.experiment, self.outcome, self.uses, self.seen)
        parts: list = [None if part is None else part[which] for part in rest]
        return type(self)(self.log_belief.take(which, axis=1), *parts)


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
def update(log_belief: np.ndarray, first: int, evidence: np.ndarray, cells: np.ndarray) -> None:
    """Bayes' rule, in place, from episode `first` on. A cell is u·Y + y, or NOTHING."""
    for m in range(log_belief.shape[0]):
        row, gains = log_belief[m, first:], evidence[m]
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
    flat_cuts, faults = cuts.ravel(), 0
    for e in range(count):
        faults += (np.uint64(actions[e]) >= np.uint64(experiments)) & (steps[e] < horizon)
    if faults:
        return -1
    finished = 0
    luck, cells = np.empty(min(count, _BLOCK)), np.empty(min(count, _BLOCK), np.int64)
    for first in range(0, count, _BLOCK):
        part = slice(first, min(first + _BLOCK, count))
        done, stream, seen = steps[part], streams[part], outcome[part]
        true, chosen, size = truth[part], actions[part], len(done)
        for e in range(size):
            luck[e] = uniform(following(stream[e]))
            stream[e] = following(stream[e]) if done[e] < horizon else stream[e]
        for e in range(size):
            cells[e] = (true[e] * experiments + (chosen[e] if done[e] < horizon else 0)) * cut_count
            seen[e] = 0
        for y in range(cut_count):
            for e in range(size):
                seen[e] += luck[e] >= flat_cuts[np.uint64(cells[e] + y)]
        for e in range(size):
            cells[e] = chosen[e] * (cut_count + 1) + seen[e] if done[e] < horizon else NOTHING
            seen[e] = seen[e] if done[e] < horizon else NOTHING
        update(log_belief, first, evidence, cells[:size])
        for e in range(size):
            done[e] = min(done[e] + 1, horizon)
            finished += done[e] == horizon
    return finished
