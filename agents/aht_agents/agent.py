"""A policy behind Stable-Baselines3's `predict`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aht_gym.engine.beliefs import Rule
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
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
        decision: str = "rule",
        details: dict[str, Any] | None = None,
    ) -> None:
        self.name, self.policy, self.problem = name, policy, policy.problem
        self.details = details or {}
        self._random = np.random.default_rng(None if seed is None else check_seed(seed))
        self._rule = None
        if one_of("decision", decision, ("rule", "agent")) == "agent":
            self._rule = Rule(self.problem, resolve_thresholds(self.problem, "calibrated"))

    @property
    def identity(self) -> str:
        """The same for two agents of a problem that play alike, wherever they were made from."""
        return self.name.casefold()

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
        episodes = read_belief(self.problem, observations)
        actions = self.policy.choose(episodes)
        if actions.ndim == 2:
            actions = draw(
                actions, self._random.integers(2**64, size=len(observations), dtype="u8")
            )
        return self._with_decisions(actions, episodes), None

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
