"""What the evaluators ask of a way to choose experiments."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.problem import Problem

Player = Callable[[State], np.ndarray]


class Policy(ABC):
    """Chooses experiments for a batch of episodes.

    Attributes:
        markov: The choice is known to depend on belief and time alone, as exact evaluation needs.
        threadsafe: Several batches may be played at once.
    """

    markov = True
    threadsafe = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def choose(self, state: State) -> np.ndarray:
        """Experiments, int64 [n]; or their chances, float64 [n, U], or [1, U] if alike for all."""

    def player(self) -> Player:
        """The function to call at each step of one new batch. A policy with memory overrides it."""
        return self.choose
