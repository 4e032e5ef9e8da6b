"""What every learned policy has in common."""

from abc import abstractmethod
from typing import Self

import numpy as np

from aht_agents.agent import Memory
from aht_gym.core.beliefs import posterior
from aht_gym.core.policy import Player, Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.observations.base import Observer


class LearnedPolicy(Strategy):
    """A policy that is made of plain arrays, as `policy.npz` holds them.

    Attributes:
        file_format: The version of that file which holds such a policy.
    """

    file_format: int

    def __init__(self, problem: BaseProblem, arrays: dict[str, np.ndarray]) -> None:
        super().__init__(problem)
        self.arrays = arrays

    def check_arrays(self) -> None:
        """Play one step, so that arrays of the wrong shape raise now."""
        self.choose(transitions_of(self.problem).start(1, self.needs_counts))


SAMPLED = "sampled"
"""If the arrays have this key, the policy draws its actions from the softmax of its logits."""


class LogitPolicy(LearnedPolicy):
    """A network that turns an env's observation into a logit for each experiment.

    Its layers are `weight0`, `bias0`, ..., with tanh between.

    Attributes:
        observation, observer: The name of what it reads, and what shows that.
    """

    observation: str
    observer: Observer

    def __init__(self, problem: BaseProblem, arrays: dict[str, np.ndarray]) -> None:
        super().__init__(problem, arrays)
        depth = sum(key.startswith("weight") for key in arrays)
        self._layers = [(arrays[f"weight{k}"], arrays[f"bias{k}"]) for k in range(depth)]
        if SAMPLED in arrays:
            self.file_format = 4

    @abstractmethod
    def logits(self, observations: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        """[U, n], and the new memory."""

    def sampling(self) -> Self:
        """The same network, drawing its actions."""
        return type(self)(self.problem, self.arrays | {SAMPLED: np.ones(())})

    def choice(self, logits: np.ndarray, legal: np.ndarray | None) -> np.ndarray:
        """The likeliest `legal` experiments [n], or else their probabilities [n, U]."""
        if legal is not None:
            logits = np.where(legal.T, logits, np.float32(-1e30))
        if SAMPLED not in self.arrays:
            return logits.argmax(axis=0)
        return np.ascontiguousarray(posterior(logits.astype(np.float64)).T)

    def choose(self, state: State) -> np.ndarray:
        return self.player()(state)

    def player(self) -> Player:
        memory: Memory = None

        def play(state: State) -> np.ndarray:
            nonlocal memory
            logits, memory = self.logits(self.observer(state), memory)
            return self.choice(logits, transitions_of(self.problem).legal(state))

        return play
