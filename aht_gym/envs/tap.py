"""While an env is being scored, a tap sets each episode's truth and luck, and keeps its result."""

import numpy as np

from aht_gym.engine.streams import streams_from


class Tap:
    """Copy k plays the episodes `numbers[k]`, then that plus `stride`, and so on, of `family`.

    Attributes:
        gains: For each copy, what is scored of each episode that it finished.
    """

    def __init__(self, truth: int, family: int, numbers: np.ndarray, stride: int) -> None:
        self.truth, self.stride = truth, stride
        self.gains: list[list] = [[] for _ in numbers]
        self._seeds = np.array([family], dtype=np.uint64) + numbers.astype(np.uint64)

    def begin(self, which: np.ndarray) -> tuple[int, np.ndarray]:
        """The truth and the random streams of the copies that start anew."""
        return self.truth, streams_from(self._seeds[which])

    def end(self, which: np.ndarray, gains: np.ndarray) -> None:
        self._seeds[which] += np.uint64(self.stride)
        for k, gain in zip(which.tolist(), gains.tolist(), strict=True):
            self.gains[k].append(gain)
