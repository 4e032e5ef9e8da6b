"""Stable-Baselines3's `VecEnv`, over the native vector env."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from aht_gym._utils.errors import InputError, one_of
from aht_gym.catalog.ids import GENERIC_IDS, spec_of
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.envs.common.base import cannot_set
from aht_gym.files.loading import ProblemKeywords, ProblemSource, load_problem


class SB3VecEnv(VecEnv):
    """`num_envs` environments in one process, with no loop over them but the one for `infos`.

    The last `info` of an episode has `terminal_observation`, and `episode` as a `Monitor` gives it.

    Args:
        source: An env id; or anything that `load_problem` takes, which gets the newest env.
        num_envs: How many episodes run side by side.
        **options: Passed on to the env, as `gymnasium.make` does. `HypothesisTestingEnv` and
            `SequentialTestingEnv` list them.
    """

    def __init__(self, source: ProblemSource, num_envs: int, **options: object) -> None:
        spec = spec_of(source)
        if spec is None:
            options["model"] = source
            loading: dict[str, Any] = {
                key: options[key] for key in options.keys() & ProblemKeywords.__annotations__
            }
            spec = gym.spec(GENERIC_IDS[load_problem(source, **loading).kind])
        if not str(spec.vector_entry_point).startswith("aht_gym."):
            raise InputError(
                f"{spec.id} has no native vector env of aht-gym. Use Stable-Baselines3's "
                "make_vec_env for it."
            )
        options = spec.kwargs | options
        create: Any = load_env_creator(str(spec.vector_entry_point))
        native = create(num_envs, autoreset_mode=AutoresetMode.DISABLED, **options)
        self.native = native
        super().__init__(num_envs, native.single_observation_space, native.single_action_space)
        constant = native.episodes.options.info == "constant"
        blank = native.episodes.blank_info if constant else {}
        self._blanks = [blank] * num_envs  # what each copy's `info` always has
        if (models := native.episodes.model_indices) is not None:
            self._blanks = [blank | {"model": model} for model in models.tolist()]
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, np.int64)
        self._began = time.time()

    @property
    def problem(self) -> Problem | SequentialProblem:
        return self.native.problem

    def reset(self) -> np.ndarray:
        observations, _ = self.native.reset(seed=self._seeds)
        for k, options in enumerate(self._options):
            if options:
                only = np.arange(self.num_envs) == k
                observations, _ = self.native.reset(
                    seed=self._seeds, options={**options, "reset_mask": only}
                )
        self.reset_infos = [dict(blank) for blank in self._blanks]
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        outcomes = zip(self._blanks, info["outcome"].tolist(), strict=True)
        infos = [{**blank, "outcome": outcome} for blank, outcome in outcomes]
        ended = terminated | truncated
        if ended.any():
            which = np.flatnonzero(ended)
            now = round(time.time() - self._began, 6)
            keys = [key for key in info if not key.startswith("_")]
            rows = zip(*(info[key][which].tolist() for key in keys), strict=True)
            for k, row in zip(which.tolist(), rows, strict=True):
                whole = bool(terminated[k])
                length = int(self._lengths[k])
                infos[k] = (dict(zip(keys, row, strict=True)) if whole else infos[k]) | {
                    "terminal_observation": observations[k],
                    "TimeLimit.truncated": not whole,
                    "episode": {"r": float(self._returns[k]), "l": length, "t": now},
                }
            observations = self.restart(ended, observations)
        return observations, rewards.astype(np.float32), ended, infos

    def restart(self, mask: np.ndarray, observations: np.ndarray) -> np.ndarray:
        """Begin new episodes where `mask` is true, and bring `observations` up to date."""
        self._returns[mask] = 0
        self._lengths[mask] = 0
        return self.native.restart(mask, observations)

    def action_masks(self) -> np.ndarray:
        return self.native.action_masks()

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        one_of("env method", method_name, ("action_masks", "render"))
        answers = self.native.call(method_name, *arguments, **keywords)
        return [answers[k] for k in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        found = getattr(self.native, attr_name)  # the native `get_attr` would call a method
        values = [found] * self.num_envs if callable(found) else self.native.get_attr(attr_name)
        return [values[k] for k in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise cannot_set(attr_name)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def close(self) -> None:
        self.native.close()
