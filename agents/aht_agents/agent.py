"""A policy behind Stable-Baselines3's `predict`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aht_gym.engine.beliefs import Rule
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.engine.stopping import SequentialPolicy
from aht_gym.engine.streams import check_seed, draw
from aht_gym.errors import InputError, one_of
from aht_gym.evaluation.calibration import resolve_thresholds
from aht_gym.interface.actions import from_decisions
from aht_gym.interface.observations import read_belief


class Agent:
    """Reads `belief` observations and picks experiments. `make` builds one.

    Attributes:
        name: What it was made from.
        details: What it settled on, such as a tuned s or a warm start.
    """

    def __init__(
        self,
        name: str,
        policy: Policy,
        seed: int | None = None,
        decision: str | None = None,
        details: dict[str, Any] | None = None,
    ) -> None:
        self.name, self.policy = name, policy
        self.problem: Any = getattr(policy, "task", policy.problem)
        self._acting = policy
        self.details = details or {}
        self._random = np.random.default_rng(None if seed is None else check_seed(seed))
        self._rule = None
        self._uses: np.ndarray | None = None
        if decision is not None:
            one_of("decision", decision, ("rule", "agent"))
        if isinstance(policy, SequentialPolicy):
            self._acting = getattr(policy, "selector", policy) if decision == "rule" else policy
        elif decision == "agent":
            self._rule = Rule(self.problem, resolve_thresholds(self.problem, "calibrated"))

    @property
    def identity(self) -> str:
        """The same for two agents of a problem that play alike, wherever they were made from."""
        thresholds = self.details.get("thresholds")
        return self.name.casefold() + ("" if thresholds is None else f" {list(thresholds)}")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation, or the actions for a batch, and the recurrent state.

        A randomised strategy draws even if `deterministic`: its likeliest action is not it.
        """
        observations = np.asarray(observation, dtype=np.float32)
        if observations.ndim not in (1, 2) or not np.isfinite(observations).all():
            raise InputError("predict takes one observation or a batch of them, all finite.")
        actions, state = self._act(np.atleast_2d(observations), state, episode_start)
        return actions.reshape(observations.shape[:-1]), state

    def _act(self, observations: np.ndarray, memory: Any, starts: Any) -> tuple[np.ndarray, Any]:
        episodes = read_belief(self.policy.problem, observations)
        if self.problem.model.urn is not None:
            episodes.uses = self._uses_so_far(episodes.steps, memory)
        actions = self._acting.choose(episodes)
        if actions.ndim == 2:
            actions = draw(
                actions, self._random.integers(2**64, size=len(observations), dtype="u8")
            )
        if episodes.uses is not None:
            self._uses = episodes.uses + (actions[:, None] == np.arange(episodes.uses.shape[1]))
        return self._with_decisions(actions, episodes), self._uses

    def _uses_so_far(self, steps: np.ndarray, memory: Any) -> np.ndarray:
        """How often each experiment was done: by the state passed back, or else the last call."""
        uses: Any = self._uses if memory is None else memory
        if np.shape(uses) != (shape := (len(steps), self.problem.model.shape[1])):
            return np.zeros(shape, np.int32)
        return np.where((np.sum(uses, axis=1) <= steps)[:, None], uses, 0).astype(np.int32)

    def _with_decisions(self, actions: np.ndarray, episodes: State) -> np.ndarray:
        if self._rule is None:
            return actions
        declarations = from_decisions(self.problem, self._rule.decide(episodes.log_belief))
        return np.where(episodes.steps == self.problem.horizon, declarations, actions)

    def __repr__(self) -> str:
        return f"Agent({self.name!r})"


def label_of(row: Mapping[str, Any]) -> str:
    """The `agent` of a report's row, with whatever a reader must know about it."""
    details = row.get("details") or {}
    notes = [f"started from {details['warm_start']}"] if details.get("warm_start") else []
    notes += ["unfinished"] * (details.get("finished") is False)
    notes += ["infeasible"] * (row.get("feasible") is False)
    notes += ["upper bound"] * (row.get("resolved") is False)
    return row["agent"] + (f" ({', '.join(notes)})" if notes else "")
