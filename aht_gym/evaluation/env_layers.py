"""What lies between an agent and our env: the wrappers, in this process or in workers."""

import re
from copy import deepcopy
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from aht_gym._utils.errors import InputError
from aht_gym.envs.common.base import EnvBase
from aht_gym.evaluation.adapters.sb3_models import Normaliser, Statistics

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
_OURS = {"HypothesisTestingEnv", "SequentialTestingEnv"}


def is_env(source: object) -> bool:
    return isinstance(source, gym.Env | VectorEnv) or hasattr(source, "step_wait")


class Layers:
    """Of a Gymnasium env, a Gymnasium vector env, or a Stable-Baselines3 `VecEnv`.

    Attributes:
        wrappers: All those in this process, from the outermost.
        core: What the outer ones wrap: a single env, or a vector env.
        local: The envs under all wrappers; none if they are in workers.
    """

    def __init__(self, env: Any) -> None:
        *outer, self.core = _unwrapping(env)
        inner = [_unwrapping(one) for one in getattr(self.core, "envs", ())]
        self.local = [layers.pop() for layers in inner]
        self.wrappers = outer + [wrapper for layers in inner for wrapper in layers]
        self._of_each_copy = [outer + layers for layers in inner or [[]]]
        if isinstance(self.core, gym.Env | EnvBase) or hasattr(self.core, "native"):
            self.local = [getattr(self.core, "native", self.core)]

    def call(self, method: str, *arguments: object) -> list[Any]:
        """Call a method of each env under the wrappers. In a worker, the outermost that has it."""
        if self.local:
            return [getattr(base_env, method)(*arguments) for base_env in self.local]
        ask = getattr(self.core, "call" if isinstance(self.core, VectorEnv) else "env_method")
        return list(ask(method, *arguments))

    def in_workers(self, name: str) -> list[Any]:
        """This attribute of each worker's env, unless some lack it."""
        if self.local or not all(self.call("has_wrapper_attr", name)):
            return []
        return self.call("get_wrapper_attr", name)

    def noticed(self) -> list[str]:
        """The names of the layers that could change what the agent sees or does."""
        names = [type(x).__name__ for x in self.wrappers if not _is_unnoticed(x)]
        names += [type(x).__name__ for x in (self.core, *self.local) if not _is_of_a_library(x)]
        if any(getattr(x, "max_episode_steps", None) for x in self.local):
            names.append("TimeLimit")
        if len(self.vec_normalisers()) > 1:
            names.append("VecNormalize")
        for text in () if self.local else self.call("__str__"):  # as "<Monitor<Env instance>>"
            classes = set(re.findall(r"<(\w+)(?=<| instance|>)", text))
            names += sorted(classes - _UNNOTICED - _OURS) if classes & _OURS else [text]
        return list(dict.fromkeys(names))

    def vec_normalisers(self) -> list[Normaliser]:
        """Each `VecNormalize` that scales observations, from the outermost."""
        return [x for x in self.wrappers if vars(x).get("norm_obs")]

    def statistics(self) -> list[Statistics]:
        """Of each normaliser that one copy's observations pass, from the outermost."""
        own = [x.obs_rms for x in self._of_each_copy[0] if _scales_observations(x)]
        return own + self.in_workers("obs_rms")[:1]

    def take_statistics(self, statistics: list[Statistics]) -> None:
        """Give every copy's normalisers those of another env, if it has any normaliser."""
        if self.in_workers("obs_rms") or len(self.statistics()) not in (0, len(statistics)):
            raise InputError(
                "The env to score in cannot take the training env's statistics. Give it the same "
                "normalisers, in the same order, and run it in this process."
            )
        for wrappers in self._of_each_copy:
            normalisers = filter(_scales_observations, wrappers)
            for normaliser, taken in zip(normalisers, statistics, strict=False):
                normaliser.obs_rms = deepcopy(taken)

    def overlap(self, other: "Layers") -> bool:
        """Whether playing the one would step the other."""
        ours = {id(x) for x in (self.core, *self.local)}
        return any(id(x) in ours for x in (other.core, *other.local))


def _is_of_a_library(layer: object) -> bool:
    return type(layer).__module__.partition(".")[0] in _LIBRARIES


def _is_unnoticed(wrapper: object) -> bool:
    if isinstance(wrapper, gym.RewardWrapper):
        own = type(wrapper)
        if own.step is gym.RewardWrapper.step and own.reset is gym.Wrapper.reset:
            return not hasattr(own, "action_masks")
    return _is_of_a_library(wrapper) and type(wrapper).__name__ in _UNNOTICED


def _scales_observations(layer: object) -> bool:
    return "obs_rms" in vars(layer) and vars(layer).get("norm_obs", True)


def _unwrapping(env: Any) -> list[Any]:
    """From the outermost wrapper to the env itself."""
    layers = [env]
    while is_env(inner := vars(layers[-1]).get("venv", vars(layers[-1]).get("env"))):
        if any(inner is layer for layer in layers):
            raise InputError(f"The wrapper {type(inner).__name__} wraps itself.")
        layers.append(inner)
    return layers


def action_masks(env: object) -> np.ndarray:
    """The legal actions of an env under any wrappers, which may narrow them.

    The outermost wrapper that has `action_masks` answers. A Stable-Baselines3 `VecEnv` is also
    asked through `env_method`, as sb3-contrib asks it.

    Args:
        env: A Gymnasium env or vector env, or a Stable-Baselines3 `VecEnv`.

    Returns:
        True for each legal action: [actions], or [n, actions] for a vector env.
    """
    layers = _unwrapping(env)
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
