"""A policy behind Stable-Baselines3's `predict`."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from aht_gym._utils.errors import InputError, one_of
from aht_gym.core.actions import from_decisions
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.policy import Policy
from aht_gym.core.state import State
from aht_gym.core.streams import check_seed, draw
from aht_gym.core.thresholds import BALANCED
from aht_gym.observations.observers import read_belief
from aht_gym.scorecards.table import kind_of

Memory = np.ndarray | tuple[np.ndarray, ...] | None
"""What an agent carries from one call of `predict` to the next."""


class Agent:
    """Reads `belief` observations and picks experiments. `make` builds one.

    Args:
        name: What it was made from.
        policy: What chooses its actions.
        seed, decision: As in `make`.
        details: What it settled on, such as a tuned s or a warm start. By default, the policy's.

    Attributes:
        identity: The same for two agents of a problem that play alike, wherever they came from.
    """

    def __init__(
        self,
        name: str,
        policy: Policy,
        seed: int | None = None,
        decision: str | None = None,
        details: Mapping[str, object] | None = None,
    ) -> None:
        self.name = name
        self.policy = policy
        self.details: dict[str, Any] = dict(policy.details if details is None else details)
        thresholds = self.details.get("thresholds")
        self.identity = name.casefold() + ("" if thresholds is None else f" {list(thresholds)}")
        self.problem: Any = policy.problem
        self._random = np.random.default_rng(None if seed is None else check_seed(seed))
        self._uses: np.ndarray | None = None
        if decision is not None:
            one_of("decision", decision, ("rule", "agent"))
        self._acting = policy.selector if decision == "rule" else policy
        self._decision = decision
        self._rule = None
        if decision == "agent" and not self.problem.stops:
            self._rule = kind_of(self.problem).decision_rule(self.problem, None, BALANCED)

    @property
    def proven_floor(self) -> dict[str, Any] | None:
        """The bounds that it proved in the course of planning, if it plans."""
        return self.policy.proven_floor

    def for_env(self, seed: int, decision: str) -> Self:
        """A copy for an env with this `decision`, whose draws in `predict` follow from the seed."""
        other = copy(self)
        other._random = np.random.default_rng(seed)
        other._uses = None
        if decision == "rule":
            other._acting = self.policy.selector
            other._rule = None
        return other

    def renamed(self, name: str) -> Self:
        """A copy that reports call by this name."""
        other = copy(self)
        other.name = name
        return other

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[np.ndarray, Memory]:
        """Choose an action, as a Stable-Baselines3 model does.

        Args:
            observation: One observation, or a batch of them.
            state: What the last call returned, for an agent with a memory.
            episode_start, action_masks: Accepted and not needed, as the observation tells both.
            deterministic: Accepted and not needed. A randomised strategy always draws, as its
                likeliest action would be another policy.

        Returns:
            The action or the batch of actions, and the new `state`.
        """
        observations = np.asarray(observation, dtype=np.float32)
        if not np.isfinite(observations).all():
            raise InputError("predict takes one observation or a batch of them, all finite.")
        batch = self._batch(observations)
        actions, state = self._act(batch, state)
        return actions if batch.ndim == observations.ndim else actions.reshape(()), state

    def _batch(self, observations: np.ndarray) -> np.ndarray:
        if observations.ndim not in (1, 2):
            raise InputError("predict takes one observation or a batch of them, all finite.")
        return np.atleast_2d(observations)

    def _drawn(self, choice: np.ndarray, count: int) -> np.ndarray:
        """The `count` actions that a policy chose, or draws from its probabilities."""
        if choice.ndim == 1:
            return choice
        return draw(choice, self._random.integers(2**64, size=count, dtype="u8"))

    def _act(self, observations: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        episodes = read_belief(self.policy.problem, observations)
        model = self.problem.model
        observed = episodes.uses
        if model.fitted:  # its strategies need the uses of every experiment, limited or not
            uses = self._uses_so_far(episodes.steps, memory)
            episodes.uses = (
                uses if observed is None else np.where(model.use_limits < UNLIMITED, observed, uses)
            )
        actions = self._drawn(self._acting.choose(episodes), len(observations))
        if model.fitted and episodes.uses is not None:
            self._uses = episodes.uses + (actions[:, None] == np.arange(model.shape[1]))
        return self._with_decisions(actions, episodes), self._uses

    def _uses_so_far(self, steps: np.ndarray, memory: Memory) -> np.ndarray:
        """How often each experiment was done: by the state passed back, or else the last call."""
        uses = np.asarray(self._uses if memory is None else memory)
        shape = (len(steps), self.problem.model.shape[1])
        if uses.shape != shape:
            return np.zeros(shape, np.int32)
        return np.where((np.sum(uses, axis=1) <= steps)[:, None], uses, 0).astype(np.int32)

    def _with_decisions(self, actions: np.ndarray, episodes: State) -> np.ndarray:
        if self._rule is None:
            return actions
        declarations = from_decisions(self.problem, self._rule.decide(episodes.log_belief))
        return np.where(episodes.steps == self.problem.horizon, declarations, actions)

    def __repr__(self) -> str:
        return f"Agent({self.name!r})"
