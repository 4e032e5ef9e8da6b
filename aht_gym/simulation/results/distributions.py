"""The distribution of one statistic: exact, or a sample."""

from dataclasses import dataclass, replace

import numpy as np

from aht_gym.core.beliefs import SAME_CONFIDENCE
from aht_gym.core.models.model import INFINITE


@dataclass(frozen=True)
class Distribution:
    """Values [n] with their probabilities, or with none if they are a sample in episode order."""

    values: np.ndarray
    probabilities: np.ndarray | None = None

    @property
    def episodes(self) -> int | None:
        """None if it is exact."""
        return len(self.values) if self.probabilities is None else None

    @property
    def sampled(self) -> bool:
        return self.episodes is not None

    def mean(self) -> float:
        return float(np.average(self.values, weights=self.probabilities))

    def deviation(self) -> float:
        variance = np.average((self.values - self.mean()) ** 2, weights=self.probabilities)
        return float(variance**0.5)

    def made_finite(self, certain: float) -> "Distribution":
        """For thresholds and scales. An infinite value, which is certainty, becomes `certain`."""
        return replace(self, values=np.where(self.values > INFINITE, certain, self.values))

    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values, rising, and their probabilities."""
        if self.probabilities is None:
            values = np.sort(self.values)
        else:
            order = np.argsort(self.values)
            values = self.values[order]
        firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > SAME_CONFIDENCE)
        if self.probabilities is None:
            return values[firsts], np.diff(firsts, append=len(values)) / len(values)
        return values[firsts], np.add.reduceat(self.probabilities[order], firsts)


def quantile_index(probabilities: np.ndarray, epsilon: float) -> int:
    """The highest atom with no more than ε of the probability below it."""
    below = np.searchsorted(np.cumsum(probabilities), epsilon * (1 + 1e-11), side="right")
    return min(int(below), len(probabilities) - 1)
