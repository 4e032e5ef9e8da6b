"""What the evolution strategy needs of a kind of problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem

P = TypeVar("P", bound=BaseProblem)

PAIRS = 8
"""The mirrored pairs of trials in each round of the evolution strategy."""

Judge = Callable[[Policy, int], tuple[float, float]]
"""Scores a candidate on the random numbers of one pair of trials.

It gives the logarithm of the score, and the confidence that the candidate needs to reach it.
"""


class Objective(ABC, Generic[P]):
    """A noisy score of candidate policies on some problems. A checkpoint keeps its `state`.

    Attributes:
        search_microseconds: The time of one core that a search's budget aims at.
    """

    search_microseconds: float

    def __init__(self, problems: Sequence[P], seed: int, block: int) -> None:
        """Each trial plays `block` episodes."""
        self._problems = problems
        self._seed = seed
        self._block = block
        self.state: dict[str, np.ndarray] = {}

    @abstractmethod
    def judge(self, k: int, current: Policy, number: int, random: np.random.Generator) -> Judge:
        """For round `number`, on the k-th problem, where the search has reached `current`."""

    def finished(self, policy: Policy) -> Policy:
        """The policy as it would be saved."""
        return policy

    def observe(self, result: Any) -> None:
        """Take note of a validation. By default nothing follows from it."""
        return
