"""The interface between a way of choosing actions and everything that plays or scores one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np

from aht_gym.core.actions import legal_actions
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.core.streams import draw

Player = Callable[[State], np.ndarray]


class Policy(ABC):
    """Chooses an action for each episode of a batch. Subclass it, and write `choose`.

    A row's action must depend on that row's episode alone. A policy that picks only experiments
    also serves in the sequential problem, where a stopping threshold is tuned for it.

    Args:
        problem: The problem that it plays.

    Attributes:
        declares: It also chooses the declarations, which follow the U experiments among the
            actions.
        markov: Its choice depends only on the belief, the time and the counts in the state, as
            exact evaluation needs. Set it to False if it has a memory, or reads the last outcome.
        threadsafe: Several batches may be played at once.
        needs_counts: It reads `state.seen`, which is otherwise kept only for a fitted model.
    """

    declares = False
    markov = True
    threadsafe = False
    needs_counts = False

    built_in = False  # its actions are in range, and each depends on its own row alone
    reads_batch = False  # its rows may affect one another, so it must be played as an env would
    counted: Mapping[str, Any] | None = None  # the cross-validation that tuned its rule, if one did
    slowness = 1  # the default number of episodes is divided by this

    def __init__(self, problem: BaseProblem) -> None:
        self.problem = problem

    @abstractmethod
    def choose(self, state: State) -> np.ndarray:
        """For n episodes: actions, int64 [n]; or their probabilities, float64 [n or 1, actions]."""

    def player(self) -> Player:
        """The function to call at each step of one new batch. A policy with memory overrides it.

        A row starts a new episode wherever `state.steps` is 0.
        """
        return self.choose

    def legal(self, state: State) -> np.ndarray:
        """[n, actions]: True for each action that is legal."""
        return legal_actions(self.problem, state, self.declares)

    @property
    def details(self) -> dict[str, Any]:
        """What it settled on, such as a tuned parameter, for reports."""
        return {}

    @property
    def selector(self) -> "Policy":
        """The part of it that picks experiments. By default, a copy that never `declares`."""
        if not self.declares:
            return self
        selector = copy(self)
        selector.declares = False
        return selector

    @property
    def proven_floor(self) -> dict[str, Any] | None:
        """The fields of `bounds` that were proven in the course of planning, if it plans."""
        return None


class Strategy(Policy):
    """A built-in policy."""

    built_in = True
    threadsafe = True


def sample_actions(choice: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """The actions that `choose` gave, or a draw from their probabilities."""
    return choice if choice.ndim == 1 else draw(choice, streams)
