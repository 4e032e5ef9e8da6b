"""While an env is being scored, a tap sets each episode's truth and luck, and keeps its result."""

import numpy as np

from aht_gym.engine.streams import streams_from
from aht_gym.evaluation.laws import confidence_gain
from aht_gym.problem import Problem


class Tap:
    """Copy k plays the episodes `numbers[k]`, then that plus `stride`, and so on, of `family`.

    Attributes:
        gains: For each copy, the ΔC of `truth` in the episodes that it finished.
    """

    def __init__(
        self, problem: Problem, truth: int, family: int, numbers: np.ndarray, stride: int
    ) -> None:
        self.problem, self.truth, self.stride = problem, truth, stride
        self.gains: list[list[float]] = [[] for _ in numbers]
        self._seeds = np.array([family], dtype=np.uint64) + numbers.astype(np.uint64)

    def begin(self, which: np.ndarray) -> tuple[int, np.ndarray]:
        """The truth and the random streams of the copies that start anew."""
        return self.truth, streams_from(self._seeds[which])

    def end(self, which: np.ndarray, log_belief: np.ndarray) -> None:
        self._seeds[which] += np.uint64(self.stride)
        gains = confidence_gain(self.problem)(log_belief, self.truth)
        for k, gain in zip(which.tolist(), gains.tolist(), strict=True):
            self.gains[k].append(gain)
