"""A trained policy as plain arrays, played with NumPy alone."""

import numpy as np

from aht_agents.agent import Memory
from aht_agents.policies.learned import LogitPolicy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.observations.observers import observer_type

_ROWS = 1024  # at once, so that the activations stay in the cache


class Network(LogitPolicy):
    """The first U outputs of its last layer are the logits.

    With `lstm_weight` and `lstm_bias`, an LSTM over `outcome` observations comes first. Otherwise
    the input is `features`, with the scales `thresholds` and `deviations` that it was trained on.
    """

    file_format = 1

    def __init__(self, problem: BaseProblem, arrays: dict[str, np.ndarray]) -> None:
        super().__init__(problem, arrays)
        self.markov = "lstm_weight" not in arrays
        self.observation = "features" if self.markov else "outcome"
        self.observer = observer_type(self.observation)(problem, arrays)

    def check_arrays(self) -> None:
        if len(self._layers[-1][0]) < self.problem.model.shape[1]:
            raise ValueError("it has fewer outputs than the model has experiments")
        super().check_arrays()

    def logits(self, observations: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        """The memory is the LSTM's output and its cell, each [width, n]."""
        inputs = observations.T
        if not self.markov:
            memory = self._remember(inputs, memory)
            inputs = memory[0]
        outputs = np.empty((len(self._layers[-1][0]), len(observations)), np.float32)
        for first in range(0, len(observations), _ROWS):
            values = inputs[:, first : first + _ROWS]
            for k, (weight, bias) in enumerate(self._layers):
                values = weight @ (np.tanh(values, out=values) if k else values)
                values += bias[:, None]
            outputs[:, first : first + _ROWS] = values
        return outputs[: self.problem.model.shape[1]], memory

    def _remember(self, inputs: np.ndarray, memory: Memory) -> tuple[np.ndarray, np.ndarray]:
        weight = self.arrays["lstm_weight"]
        bias = self.arrays["lstm_bias"]
        blank = np.zeros((len(bias) // 4, inputs.shape[1]), np.float32)
        hidden, cell = (blank, blank) if memory is None else memory
        parts = np.array(np.split(weight @ np.vstack([inputs, hidden]) + bias[:, None], 4))
        input_gate, forget_gate, output_gate = 0.5 + 0.5 * np.tanh(0.5 * parts[[0, 1, 3]])
        candidate = parts[2]
        cell = forget_gate * cell + input_gate * np.tanh(candidate)
        return output_gate * np.tanh(cell), cell
