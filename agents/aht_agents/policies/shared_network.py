"""The actor of an `ExperimentPolicy` as plain arrays, played with NumPy alone."""

import numpy as np

from aht_agents.agent import Memory
from aht_agents.policies.learned import LogitPolicy
from aht_gym.core.policy import Player
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.observations.experiments import OWN_FEATURES, ExperimentsObserver

LOGIT_SCALE = 8.0
"""Multiplies every logit, so that a sharp policy takes few steps of an ordinary optimiser."""

_CELLS = 8_192  # episodes × experiments at once, so that the observations stay in the cache


class SharedNetwork(LogitPolicy):
    """An MLP of the episode's features gives the weights of a linear score of each row.

    No shape depends on the model.
    """

    file_format = 4
    observation = "experiments"

    def __init__(self, problem: BaseProblem, arrays: dict[str, np.ndarray]) -> None:
        super().__init__(problem, arrays)
        self.observer = ExperimentsObserver(problem, arrays)

    def logits(self, observations: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        values = observations[:, 0, OWN_FEATURES:]
        for k, (weight, bias) in enumerate(self._layers):
            values = (np.tanh(values) if k else values) @ weight.T + bias
        scores = observations[:, :, :OWN_FEATURES] @ values[:, :, None]
        return LOGIT_SCALE * scores[:, :, 0].T, None

    def player(self) -> Player:
        play = super().player()
        size = max(_CELLS // self.problem.model.shape[1], 1)

        def play_in_parts(state: State) -> np.ndarray:
            count = len(state.steps)
            parts = np.split(np.arange(count), range(size, count, size))
            return np.concatenate([play(state.take(rows)) for rows in parts])

        return play_in_parts
