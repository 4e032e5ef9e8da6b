"""What is kept of episodes that have ended."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Endings(NamedTuple):
    """How n episodes ended.

    Attributes:
        log_belief: [M, n].
        actions: The last action. It is a declaration, or −1 where the policy makes none.
        steps, spent: The number of readings, and their cost.
        weights: Importance weights, which are 1 under plain sampling.
    """

    log_belief: np.ndarray
    actions: np.ndarray
    steps: np.ndarray
    spent: np.ndarray
    weights: np.ndarray

    @classmethod
    def blank(cls, hypotheses: int, count: int) -> "Endings":
        return cls(
            log_belief=np.zeros((hypotheses, count)),
            actions=np.zeros(count, np.int64),
            steps=np.zeros(count, np.int64),
            spent=np.zeros(count),
            weights=np.ones(count),
        )

    @classmethod
    def joined(cls, parts: Sequence["Endings"]) -> "Endings":
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    def take(self, which: np.ndarray) -> "Endings":
        """The episodes at these indices, or where this mask is true."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Endings(*(array.take(rows, axis=-1) for array in self))
