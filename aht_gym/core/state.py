"""The state of a batch of episodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

NOTHING = -1
"""Stands for the experiment and outcome where there has been none."""


@dataclass(slots=True)
class State:
    """All that an agent may know of n episodes, with M hypotheses, U experiments and Y outcomes.

    Attributes:
        log_belief: [M, n], the logarithm of each episode's posterior, up to a constant for each.
            Episodes run along the last axis so that loops over them vectorise.
        steps: [n], the number of experiments done.
        experiment, outcome: [n], the last of each, or −1 if there has been none.
        uses: [n, U], how often each experiment was done. It is kept if uses are limited, if the
            model is fitted, or if the policy `needs_counts`; otherwise it is None.
        seen: [n, U, Y], how often each experiment gave each outcome. It is kept in the last two
            of those cases.
        spent: [n], the cost of the readings so far. It is kept if the problem has a budget.
    """

    log_belief: np.ndarray
    steps: np.ndarray
    experiment: np.ndarray
    outcome: np.ndarray
    uses: np.ndarray | None = None
    seen: np.ndarray | None = None
    spent: np.ndarray | None = None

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

    def take(self, which: np.ndarray) -> Self:
        """A copy of the episodes at the indices `which`."""
        return type(self)(
            log_belief=self.log_belief.take(which, axis=1),
            steps=self.steps[which],
            experiment=self.experiment[which],
            outcome=self.outcome[which],
            uses=None if self.uses is None else self.uses[which],
            seen=None if self.seen is None else self.seen[which],
            spent=None if self.spent is None else self.spent[which],
        )
