"""What every kind of observation supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from gymnasium.spaces import Box

from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.observations.scales import Arrays

SLACK = 0.01
"""Leaves room for an observation that was rounded."""


class Observer(ABC):
    """Shows the episodes of one problem to an agent. Making one is cheap.

    Attributes:
        calibration: The one that a policy was trained on, if not the problem's own.
        reads_model: It is computed from the likelihoods.
        markov: One observation tells all that the past does.
        needs_counts: It reads `state.seen`.
    """

    reads_model = True
    markov = True
    needs_counts = False

    def __init__(self, problem: BaseProblem, calibration: Arrays | None = None) -> None:
        self.problem = problem
        self.calibration = calibration

    @abstractmethod
    def space(self) -> Box:
        """That of one episode."""

    @abstractmethod
    def __call__(self, state: State) -> np.ndarray:
        """A fresh float32 array [n, ...]."""

    def function(self) -> Callable[[State], np.ndarray]:
        """The quickest way to call it, for an env's every step."""
        return self.__call__

    @abstractmethod
    def could_give(self, rows: np.ndarray) -> bool:
        """Whether it could have given these observations, each flattened, at some horizon."""

    @abstractmethod
    def legal(self, observations: np.ndarray) -> np.ndarray:
        """[n, U]: the experiments that the observations show to be legal."""
