"""What exact dynamic programming asks of a problem's states."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from aht_gym.core.state import State

TIE = 1e-12
"""Values this close in ratio are tied, and the earlier action is kept."""
_DEEPEST = -1e5  # the log-belief of what is ruled out, or is under half of this


class Plan(NamedTuple):
    """The least mean loss from the start; and for each state, its value and its best action."""

    value: float
    values: np.ndarray
    actions: np.ndarray


class Usage(NamedTuple):
    """What a policy does.

    Attributes:
        uses: [U], each experiment's mean number of readings.
        decisions: [K, K + 1], the probability of each true class and decision.
        visits: For each state, a number in proportion to the probability of reaching it. The
            factor depends on the state, but not on the policy.
    """

    uses: np.ndarray
    decisions: np.ndarray
    visits: np.ndarray


class StateSpace(ABC):
    """Every state that an episode can reach, numbered from 0, with the table taken for the truth.

    Attributes:
        needs_counts: `index` reads `state.seen`.
    """

    size: int
    needs_counts = False

    @abstractmethod
    def solve(self, costs: np.ndarray, losses: np.ndarray) -> Plan:
        """Minimise the readings' `costs` [U] plus the decision's loss [K, K + 1]."""

    @abstractmethod
    def follow(self, actions: np.ndarray) -> Usage:
        """Play the policy that has these actions."""

    @abstractmethod
    def index(self, state: State) -> np.ndarray:
        """[n]: the number of each episode's state."""

    def values_at(self, plan: Plan, state: State) -> np.ndarray:
        """[n]: the least expected loss from each episode's state on."""
        return plan.values[self.index(state)]


def normalised(log_beliefs: np.ndarray) -> np.ndarray:
    """[n, M], so that they can be compared: the greatest is 0, and all that are ruled out agree."""
    relative = log_beliefs - log_beliefs.max(axis=1, keepdims=True)
    return np.where(relative > _DEEPEST / 2, relative, _DEEPEST)
