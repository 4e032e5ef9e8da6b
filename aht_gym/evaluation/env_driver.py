"""One way to drive a Gymnasium env, a Gymnasium vector env, or a Stable-Baselines3 `VecEnv`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array

from aht_gym._utils.errors import InputError
from aht_gym.envs.base import EnvBase
from aht_gym.evaluation.adapters.reading import Normaliser, check_has_seen_data
from aht_gym.evaluation.freezing import freeze

_STATISTICS = ("obs_rms", "return_rms")  # of Gymnasium's normalisers

# The libraries' own wrappers that change at most the reward, or that the scorer applies by itself.
_LIBRARIES = ("gymnasium", "stable_baselines3", "aht_gym", "aht_agents")
_UNNOTICED = {
    "ClipReward",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "TransformReward",
    "VecCheckNan",
    "VecMonitor",
    "VecNormalize",
}


def is_env(source: object) -> bool:
    return isinstance(source, gym.Env | VectorEnv) or hasattr(source, "step_wait")


class EnvDriver:
    """Steps `env` as a batch of `count` copies that start again by themselves.

    Attributes:
        base_envs: How many of our envs lie under the wrappers: one if it is natively vectorised.
    """

    def __init__(self, env: Any) -> None:
        self.env = env
        self.count = getattr(env, "num_envs", 1)
        self._single = isinstance(env, gym.Env)
        self._vector = isinstance(env, VectorEnv)
        self.action_space = env.single_action_space if self._vector else env.action_space
        self.observation_space = (
            env.single_observation_space if self._vector else env.observation_space
        )
        self._wrappers = _layers(env)
        self._core = self._wrappers.pop()
        inner = [_layers(one) for one in getattr(self._core, "envs", ())]
        self._local = [layers.pop() for layers in inner]
        self._wrappers += [wrapper for layers in inner for wrapper in layers]
        if self._single or isinstance(self._core, EnvBase) or hasattr(self._core, "native"):
            self._local = [getattr(self._core, "native", self._core)]
        self.base_envs = len(self._local) or self.count
        if not self._is_ours():
            raise InputError(f"{env} is not an aht-gym environment under its wrappers.")
        self._waiting = np.zeros(self.count, dtype=bool)

    def may_change_episodes(self) -> bool:
        """Whether a wrapper could change what the agent sees or does. Any in a worker could."""
        layers = [*self._wrappers, self._core, *self._local]
        return (
            not self._local
            or any(type(x).__module__.partition(".")[0] not in _LIBRARIES for x in layers)
            or any(type(x).__name__ not in _UNNOTICED for x in self._wrappers)
            or any(getattr(x, "max_episode_steps", None) for x in self._local)
            or len(self._normalisers()) > 1
        )

    def normaliser(self) -> Normaliser | None:
        """The outermost `VecNormalize` that scales observations."""
        return next(iter(self._normalisers()), None)

    def _normalisers(self) -> list[Normaliser]:
        return [x for x in self._wrappers if vars(x).get("norm_obs")]

    def check_normalisers(self) -> None:
        """Refuse one that has seen no data."""
        for wrapper in self._wrappers:
            statistics = vars(wrapper).get("obs_rms")
            if statistics is not None and hasattr(statistics, "count"):
                check_has_seen_data(statistics.count, getattr(wrapper, "num_envs", 1))
        if not self._local and all(self.call("has_wrapper_attr", "obs_rms")):
            for statistics in self.call("get_wrapper_attr", "obs_rms"):
                check_has_seen_data(statistics.count, 1)

    def call(self, method: str, *arguments: object) -> list[Any]:
        """Call a method of each of our envs."""
        if self._local:
            return [getattr(base_env, method)(*arguments) for base_env in self._local]
        return list(
            (self._core.call if self._vector else self._core.env_method)(method, *arguments)
        )

    def set_each(self, name: str, values: Sequence[object]) -> None:
        """Set an attribute of each of our envs to a value of its own."""
        if self._local:
            for base_env, value in zip(self._local, values, strict=True):
                setattr(base_env, name, value)
        elif self._vector:
            self._core.set_attr(name, list(values))
        else:
            for k, value in enumerate(values):
                self._core.env_method("set_wrapper_attr", name, value, indices=[k])

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """With running statistics held still, and episode statistics put back afterwards."""
        thaw = freeze(self._wrappers)
        try:
            if not self._local:
                self._check_workers_are_frozen()
            yield
        finally:
            thaw()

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

    def reset(self, seed: int | None = None) -> Any:
        self._waiting[:] = False
        if self._single:
            return self._batch(self.env.reset(seed=seed)[0])
        if self._vector:
            return self.env.reset(seed=seed)[0]
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset()

    def action_masks(self) -> np.ndarray:
        return np.reshape(action_masks(self.env), (self.count, -1))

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
        mode = getattr(self._core, "autoreset_mode", AutoresetMode.NEXT_STEP)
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

    def _is_ours(self) -> bool:
        if self._local:
            return all(isinstance(base_env, EnvBase) for base_env in self._local)
        return all(self.call("has_wrapper_attr", "scoring_options"))


def action_masks(env: object) -> np.ndarray:
    """The legal actions of an env under any wrappers, which may narrow them.

    The outermost wrapper that has `action_masks` answers. A Stable-Baselines3 `VecEnv` is also
    asked through `env_method`, as sb3-contrib asks it.

    Args:
        env: A Gymnasium env or vector env, or a Stable-Baselines3 `VecEnv`.

    Returns:
        True for each legal action: [actions], or [n, actions] for a vector env.
    """
    layers = _layers(env)
    answers = []
    for layer in layers:
        if "action_masks" in vars(layer) or hasattr(type(layer), "action_masks"):
            answers.append(layer.action_masks())
            break
    if hasattr(type(env), "env_method"):
        answers.append(layers[0].env_method("action_masks"))
    elif not answers and isinstance(layers[-1], VectorEnv):
        answers.append(cast(Any, layers[-1]).call("action_masks"))
    if not answers:
        raise InputError(f"{env} has no action_masks under its wrappers.")
    return np.logical_and.reduce(np.array(answers, dtype=bool))


def _layers(env: Any) -> list[Any]:
    """From the outermost wrapper to the env itself."""
    layers = [env]
    while (inner := vars(layers[-1]).get("venv", vars(layers[-1]).get("env"))) is not None:
        layers.append(inner)
    return layers
