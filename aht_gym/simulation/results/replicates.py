"""A weighted sample in independent groups, which takes no more memory as it grows."""

from dataclasses import dataclass, field

import numpy as np

from aht_gym.simulation.results.distributions import Distribution, quantile_index

GROUPS = 32
_BINS = 512
_FINE = 0.25  # bins are finest within so many nats of the threshold
_REACH = 2_000.0  # and reach so far from it


@dataclass(frozen=True, kw_only=True)
class Replicates(Distribution):
    """A distribution whose `probabilities` are estimates. Those of each of `groups` are independent
    of the rest.

    Attributes:
        squares: For each value, the sum of the squared probabilities of the episodes that it stands
            for.
    """

    probabilities: np.ndarray = field()
    groups: np.ndarray
    squares: np.ndarray
    count: int

    @property
    def episodes(self) -> int:
        return self.count


class Tally:
    """Collects episodes. Past `room` values, it merges neighbours within each group.

    Merged episodes keep their weight and their weight times e^(−ΔC). So E h_θ stays exact at every
    bin's edge, and the score is that of a test which cannot see within a bin.
    """

    def __init__(self, epsilon: float, room: int) -> None:
        self._epsilon = epsilon
        self._room = max(room, 2 * GROUPS * _BINS)
        self._parts: list[np.ndarray] = []
        self.episodes = 0

    def add(self, values: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> None:
        self.episodes += len(values)
        self._parts.append(np.array([values, weights, weights**2, groups])[:, weights > 0])
        if sum(part.shape[1] for part in self._parts) > self._room:
            self._merge()

    def distribution(self) -> Replicates:
        values, weights, squares, groups = np.hstack(self._parts)
        count = self.episodes
        return Replicates(
            values,
            probabilities=weights / count,
            groups=groups.astype(np.intp),
            squares=squares / count**2,
            count=count,
        )

    def _merge(self) -> None:
        rows = np.hstack(self._parts)
        values, weights, squares, groups = rows[:, np.argsort(rows[0])]
        centre = values[quantile_index(weights / self.episodes, self._epsilon)]
        scale = _BINS / 2 / np.arcsinh(_REACH / _FINE)
        bins = np.floor(np.arcsinh((values - centre) / _FINE) * scale + 0.5)
        bins = bins.clip(-_BINS // 2, _BINS // 2 - 1) + _BINS // 2
        cells = (bins * GROUPS + groups).astype(np.intp)
        lowest = np.zeros(_BINS * GROUPS)
        lowest[cells[::-1]] = values[::-1]
        total, damped, squared = (
            np.bincount(cells, terms, len(lowest))
            for terms in (weights, weights * np.exp(lowest[cells] - values), squares)
        )
        kept = np.flatnonzero(damped > 0)
        merged = lowest[kept] + np.log(total[kept] / damped[kept])
        self._parts = [np.array([merged, total[kept], squared[kept], kept % GROUPS])]
