"""The env as the trainer uses it."""

import numpy as np

from aht_agents.learning.vec_env import SB3VecEnv
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State

_COHORTS = 16


class TrainingEnv(SB3VecEnv):
    """Starts its episodes out of step, so that even a short rollout covers the whole horizon.

    It is the problem's dense id, but for the `options` that are given.

    Args:
        staggered: Off for a recurrent policy, which must see each episode from its start.
        recorded: Keep the state before each step, until `take_states`.
    """

    def __init__(
        self,
        problem: BaseProblem,
        num_envs: int,
        *,
        staggered: bool,
        recorded: bool = False,
        **options: object,
    ) -> None:
        super().__init__(problem, num_envs, preset="train", **options)
        self._staggered = staggered
        self._recorded = recorded
        self._states: list[tuple[np.ndarray, np.ndarray]] = []

    def reset(self) -> np.ndarray:
        horizon = self.problem.horizon
        random = np.random.default_rng(self._seeds[0])
        observations = super().reset()
        restart_at = np.arange(self.num_envs) % _COHORTS * horizon // _COHORTS
        for step in range(1, restart_at.max() + 1 if self._staggered else 0):
            actions = random.integers(self.problem.model.shape[1], size=self.num_envs)
            observations, *_ = self.native.step(actions)
            self._lengths += 1
            if (restart_at == step).any():
                observations = self.restart(restart_at == step, observations)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        if self._recorded:
            state = self.native.episodes.state
            self._states.append((state.log_belief.copy(), state.steps.copy()))
        super().step_async(actions)

    def take_states(self) -> State:
        """The states since the last call, step after step."""
        beliefs, steps = zip(*self._states, strict=True)
        self._states = []
        return State.at(np.hstack(beliefs), np.concatenate(steps))
