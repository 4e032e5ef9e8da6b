"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, unknown, whole_number
from aht_gym.envs.common.base import EnvBase, Fixed
from aht_gym.envs.common.episodes import Ending
from aht_gym.envs.common.options import RENDER_MODES, Options, check_reset_options

_INT64 = np.dtype(np.int64)


class NativeVectorEnv(EnvBase, VectorEnv):
    """A batch of episodes, behind the interface of `gymnasium.vector.VectorEnv`."""

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 20,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    np_random_seed: int  # that of copy 0, or −1 if it is not known
    autoreset_mode = Fixed("_mode")
    max_episode_steps = Fixed("_step_limit")

    def _set_up(
        self,
        options: Options,
        num_envs: int,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        most = limits.ENV_CELLS // options.cells_of_an_episode()
        count = whole_number("num_envs", num_envs, 1, most)
        self.num_envs = count
        self._mode = _read_mode(autoreset_mode)
        self._step_limit = None
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to ask for no limit
            self._step_limit = whole_number("max_episode_steps", max_episode_steps, 1, 2**62)
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        episodes = self._make_episodes(options, count)
        self.episodes = episodes
        self.single_observation_space = episodes.observation_space
        self.single_action_space = episodes.action_space
        self.observation_space = batch_space(episodes.observation_space, count)
        self.action_space = batch_space(episodes.action_space, count)
        self._all = np.ones(count, dtype=bool)
        self._none = np.zeros(count, dtype=bool)
        self._any_over = False
        self._constant = options.info == "constant"

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """`options` may hold `reset_mask` [n], and `truth`: one for all, or one for each env."""
        options = options or {}
        check_reset_options(options, "truth", "reset_mask")
        mask = np.asarray(options.get("reset_mask", self._all))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans.")
        if not (self.episodes.started or mask.all()):
            raise ResetNeeded("The first reset() must reset every env.")
        truth: Any = options.get("truth")
        if np.ndim(truth) == 0:
            truth = self.episodes.find_truth(truth)
        elif len(truth) == self.num_envs:
            truth = np.array([self.episodes.find_truth(one) for one in truth])[mask]
        else:
            raise InputError(f"Give one truth, or one for each of the {self.num_envs} envs.")
        self._seed(seed, mask)
        self.episodes.reset(np.flatnonzero(mask), truth)
        self._any_over = bool(self.episodes.over.any())
        info = self._filled({}, mask) if self._constant else {}
        return self.episodes.observe(), self._with_models(info, mask)

    def step(
        self, actions: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not (
            type(actions) is np.ndarray
            and actions.dtype is _INT64
            and actions.shape == self._all.shape
            and actions.flags.carray
        ):
            actions = self._as_actions(actions)
        episodes = self.episodes
        if self._np_random is not self._seeded_from and episodes.started:
            self._follow_generator()
        if not self._any_over:
            stepped = self._all.copy()
            observations, rewards, ending = episodes.step(actions)
        elif self._mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The episode of env {episodes.over.argmax()} has ended and autoreset is disabled: "
                "call reset(options={'reset_mask': terminated}) before the next step()."
            )
        else:
            stepped = ~episodes.over
            observations, rewards, ending = episodes.step_and_restart(actions)
            self._any_over = False
        info = {"outcome": episodes.state.outcome, "_outcome": stepped}
        if rewards is None:
            rewards = np.zeros(self.num_envs)
        truncated = self._none.copy()
        if self._step_limit:
            truncated = episodes.cut_off(self._step_limit, ending)
            if ending is None and truncated.any():
                ending = Ending(self._none.copy(), {})
        if self._constant:
            info = self._filled(info, self._all)
        info = self._with_models(info, self._all)
        if ending is None:
            return observations, rewards, self._none.copy(), truncated, info
        last_info = _with_masks(ending.info, ending.mask)
        if self._constant:
            ending_only = self._mode is AutoresetMode.SAME_STEP
            shown = ending.mask | truncated if ending_only else self._all
            last_info = self._filled(info | last_info, shown)
        if self._mode is AutoresetMode.SAME_STEP:
            ended = ending.mask | truncated
            observations, info = self._restart_now(observations, info, last_info, ended)
        else:
            self._any_over = True
            info |= last_info
        return observations, rewards, ending.mask, truncated, info

    def restart(self, mask: np.ndarray, observations: np.ndarray) -> np.ndarray:
        """Reset the envs of `mask` [n], as `reset_mask` does, without observing the others anew.

        Returns a copy of the latest `observations`, with the rows of the new episodes replaced.
        """
        episodes = self.episodes
        which = np.flatnonzero(mask)
        self._seed(None, mask)
        episodes.reset(which)
        self._any_over = bool(episodes.over.any())
        observations = np.copy(observations)
        observations[which] = episodes.observe_new(which)
        return observations

    def action_masks(self) -> np.ndarray:
        """[n, actions]: True for each action that is legal now."""
        return self.episodes.masks()

    def render(self) -> Any:
        return tuple(map(self.episodes.render, range(self.num_envs))) if self.render_mode else None

    def call(self, name: str, *arguments: object, **keywords: object) -> tuple[Any, ...]:
        """Each copy's answer from a method or an attribute, as Gymnasium's vector envs give it."""
        if name in ("step", "reset", "close"):
            raise InputError(f"{name} acts on all the copies at once. Call it on the env itself.")
        if name in ("observation_space", "action_space"):
            name = f"single_{name}"
        if name == "np_random_seed" and self.np_random_seed >= 0:
            return tuple(range(self.np_random_seed, self.np_random_seed + self.num_envs))
        found = getattr(self, name)
        answer = found(*arguments, **keywords) if callable(found) else found
        if name in ("render", "action_masks") and answer is not None:
            return tuple(answer)
        return (answer,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def _with_models(self, info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
        models = self.episodes.model_indices
        return info if models is None else info | _with_masks({"model": models.copy()}, mask)

    def _filled(self, info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
        """With every key, blank where an env has no value for it."""
        entries = {
            key: np.where(info.get(f"_{key}", self._none), info.get(key, blank), blank)
            for key, blank in self.episodes.blank_info.items()
        }
        return _with_masks(entries, mask)

    def _restart_now(
        self,
        observations: np.ndarray,
        info: dict[str, Any],
        last_info: dict[str, Any],
        ended: np.ndarray,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        which = np.flatnonzero(ended)
        last = np.full(self.num_envs, None, dtype=object)
        for k, row in zip(which.tolist(), observations[which], strict=True):
            last[k] = row
        last_info = _with_masks({"outcome": info["outcome"].copy()}, ended) | last_info
        info["_outcome"][which] = False
        info = self._filled(info, self._all) if self._constant else info
        self.episodes.reset(which)
        final = {"final_obs": last, "final_info": self._with_models(last_info, ended)}
        info = self._with_models(info, self._all) | _with_masks(final, ended)
        return self.episodes.observe(), info

    def _seed(self, seed: Any, mask: np.ndarray) -> None:
        """From one seed, which at first may be the system's, copy k gets that plus k."""
        listed = seed is not None and np.ndim(seed) > 0
        if listed and len(seed) != self.num_envs:
            raise InputError(f"Give one seed, or one for each of the {self.num_envs} envs.")
        if seed is not None and not listed:
            super().reset(seed=whole_number("The seed", seed, 0, 2**128))
            self._seeded_from = None
        if self._seeded_from is None and self.np_random_seed >= 0:
            first = np.uint64(self.np_random_seed % 2**64)
            self.episodes.seed(first + np.flatnonzero(mask).astype(np.uint64), mask)
            self._seeded_from = self.np_random
        elif self._seeded_from is not self.np_random:
            self._follow_generator()
        if listed:
            which = [k for k in np.flatnonzero(mask).tolist() if seed[k] is not None]
            seeds = [whole_number("The seed", seed[k], 0, 2**129) % 2**64 for k in which]
            self.episodes.seed(np.array(seeds, np.uint64), which)
            if which:
                self._np_random_seed = -1  # no one number stands for these

    def _follow_generator(self) -> None:
        """Draw all further random numbers from `np_random`, which is new."""
        self.episodes.seed(self.np_random.integers(2**64, size=self.num_envs, dtype=np.uint64))
        self._seeded_from = self.np_random

    def _as_actions(self, actions: ArrayLike) -> np.ndarray:
        array = np.asarray(actions)
        shapes = ((self.num_envs,), (self.num_envs, 1))
        if array.dtype.kind not in "iu" or array.shape not in shapes:
            raise InputError(
                f"The actions must be {self.num_envs} integers, one for each env, not "
                f"{array.dtype} of shape {array.shape}."
            )
        return np.array(array.ravel(), dtype=np.int64)


def _with_masks(entries: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    return entries | {f"_{key}": mask.copy() for key in entries}


def _read_mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.value, mode.name.lower()):
            return mode
    raise unknown("autoreset_mode", given, [mode.value for mode in AutoresetMode])
