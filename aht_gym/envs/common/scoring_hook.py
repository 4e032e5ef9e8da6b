"""While an env is being scored, a hook sets each episode's truth and stream, and keeps its end."""

from typing import TYPE_CHECKING

import numpy as np

from aht_gym.core.endings import Endings

if TYPE_CHECKING:
    from aht_gym.envs.common.rendering import Recording


class ScoringHook:
    """Copy k of the env plays row k of `truths` and `streams`, each [copies, rounds], in order.

    A copy that has played its row starts on it again, and those episodes are not kept.

    Attributes:
        finished: [copies], how many episodes each has finished.
        endings: Of the first pass, with the last axis flattened from [copies, rounds].
        recording: If it has one, the env writes each step to it.
    """

    recording: "Recording | None" = None

    def __init__(self, hypotheses: int, truths: np.ndarray, streams: np.ndarray) -> None:
        self._truths = truths
        self._streams = streams
        self.finished = np.zeros(len(truths), np.int64)
        self.endings = Endings.blank(hypotheses, truths.size)

    def begin(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The truths and the random streams of the copies that start anew."""
        rounds = self.finished[which] % self._truths.shape[1]
        return self._truths[which, rounds], self._streams[which, rounds]

    def end(self, which: np.ndarray, endings: Endings) -> None:
        rounds = self._truths.shape[1]
        done = self.finished[which]
        kept = done < rounds
        for record, values in zip(self.endings, endings.take(kept), strict=True):
            record[..., (which * rounds + done)[kept]] = values
        self.finished[which] += 1
