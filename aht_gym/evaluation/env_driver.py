"""One way to drive a Gymnasium env, a Gymnasium vector env, or a Stable-Baselines3 `VecEnv`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from aht_gym._utils.errors import InputError
from aht_gym.envs.common.base import EnvBase
from aht_gym.envs.common.scoring_hook import ScoringHook
from aht_gym.evaluation.adapters.sb3_models import check_has_seen_data
from aht_gym.evaluation.env_layers import Layers, action_masks
from aht_gym.evaluation.freezing import frozen

_STATISTICS = ("obs_rms", "return_rms")  # of Gymnasium's normalisers


@contextmanager
def _blaming_the_wrappers(method: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The env's `{method}` failed while it was scored, with {type(error).__name__}: "
            f"{error}\nPass the env without the wrapper at fault, and a function that applies it "
            "for the agent."
        ) from error


class EnvDriver(Layers):
    """Steps `env` as a batch of `count` copies that start again by themselves."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.env = env
        self.count = getattr(env, "num_envs", 1)
        self._single = isinstance(env, gym.Env)
        self._vector = isinstance(env, VectorEnv)
        self.action_space = env.single_action_space if self._vector else env.action_space
        self.observation_space = (
            env.single_observation_space if self._vector else env.observation_space
        )
        ours = [isinstance(base_env, EnvBase) for base_env in self.local]
        if not all(ours or self.call("has_wrapper_attr", "scoring_options")):
            raise InputError(f"{env} is not an aht-gym environment under its wrappers.")
        self._waiting = np.zeros(self.count, dtype=bool)

    def check_playable(self) -> None:
        if not isinstance(self.action_space, Discrete):
            raise InputError(f"The env's actions must be discrete, not {self.action_space}.")
        if self.action_space.start != 0:
            raise InputError(
                f"The env's actions must be counted from 0, and its space is {self.action_space}. "
                "Take off the wrapper that moves their start, and subtract it in the agent."
            )
        if len(set(map(id, self.local))) < len(self.local):
            raise InputError(
                "The copies of this vector env are one and the same object. Give it functions "
                "that each make a new env."
            )
        if not all(self.in_workers("allow_early_resets")):
            raise InputError(
                "Scoring resets the env, which a Monitor in its workers forbids. Make that with "
                "allow_early_resets=True."
            )
        for wrapper in self.wrappers:
            statistics = vars(wrapper).get("obs_rms")
            if statistics is not None and hasattr(statistics, "count"):
                check_has_seen_data(statistics.count, getattr(wrapper, "num_envs", 1))
        for statistics in self.in_workers("obs_rms"):
            check_has_seen_data(statistics.count, 1)

    def set_hooks(self, make: Callable[..., ScoringHook | None], *episodes: np.ndarray) -> None:
        """Give each of our envs the hook that is made of its share of each array of `episodes`."""
        envs = len(self.local) or self.count  # one, if it is natively vectorised
        shares = [x.reshape(envs, self.count // envs, -1) for x in episodes]
        hooks = [make(*(x[k] for x in shares)) for k in range(envs)]
        if self.local:
            for base_env, hook in zip(self.local, hooks, strict=True):
                base_env.scoring_hook = hook
        elif self._vector:
            self.core.set_attr("scoring_hook", hooks)
        else:
            for k, hook in enumerate(hooks):
                self.core.env_method("set_wrapper_attr", "scoring_hook", hook, indices=[k])

    @contextmanager
    def scoring(self) -> Iterator[None]:
        """Its statistics stand still. Afterwards it draws its own episodes, and one has begun."""
        with frozen(self.wrappers):
            if not self.local:
                self._check_workers_are_frozen()
            try:
                yield
            finally:
                self.set_hooks(lambda: None)
                with suppress(InputError):  # which would hide the first one
                    self.reset()

    def _check_workers_are_frozen(self) -> None:
        """A worker shows only its outermost normaliser's switch, so a trial step tries the rest."""
        held = [x for x in _STATISTICS if any(self.call("has_wrapper_attr", x))]
        if not held:
            return

        def counts() -> list[float]:
            return [x.count for name in held for x in self.call("get_wrapper_attr", name)]

        before = counts()
        if not any(self.call("get_wrapper_attr", "update_running_mean")):
            self.reset()
            self.step(np.zeros(self.count, np.int64))
            if counts() == before:
                return
        raise InputError(
            "A normaliser in the env's workers is still running, and scoring would change its "
            "statistics. Set update_running_mean to False on each normaliser there, or use an env "
            "that runs in this process, whose statistics are held still for you."
        )

    @_blaming_the_wrappers("reset")
    def reset(self, seed: int | None = None) -> Any:
        self._waiting[:] = False
        if self._single:
            return self._batch(self.env.reset(seed=seed)[0])
        if self._vector:
            return self.env.reset(seed=seed)[0]
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset()

    @_blaming_the_wrappers("action_masks")
    def action_masks(self) -> np.ndarray:
        return np.reshape(action_masks(self.env), (self.count, -1))

    @_blaming_the_wrappers("step")
    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
        """The observations, where an episode has just ended, and where one has just begun."""
        if self._single:
            observation, _, terminated, truncated, _ = self.env.step(actions[0])
            ended = np.array([terminated or truncated])
            return self.reset() if ended[0] else self._batch(observation), ended, ended
        if not self._vector:
            observations, _, ended, _ = self.env.step(actions)
            return observations, ended, ended
        observations, _, terminated, truncated, _ = self.env.step(actions)
        ended = begun = np.asarray(terminated | truncated)
        mode = getattr(self.core, "autoreset_mode", AutoresetMode.NEXT_STEP)
        if mode is AutoresetMode.NEXT_STEP:
            begun = self._waiting
            self._waiting = ended.copy()
        elif mode is AutoresetMode.DISABLED and ended.any():
            options = None if ended.all() else {"reset_mask": ended}
            observations = self.env.reset(options=options)[0]
        return observations, ended, begun

    def _batch(self, observation: Any) -> Any:
        if isinstance(observation, np.ndarray):
            return observation[None]
        batch: Any = create_empty_array(self.observation_space)
        return concatenate(self.observation_space, [observation], batch)
