"""The single environment."""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import index
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from aht_gym._utils.errors import InputError, find
from aht_gym.core.streams import keep_stream_in, stream_in
from aht_gym.envs.common.base import EnvBase
from aht_gym.envs.common.options import RENDER_MODES, Options, check_reset_options

_ONLY = np.zeros(1, dtype=np.int64)


class SingleEnv(EnvBase, gym.Env[np.ndarray, Any]):
    """A batch of one episode, behind the interface of `gymnasium.Env`."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 20}  # noqa: RUF012

    def _set_up(self, options: Options) -> None:
        episodes = self._make_episodes(options, 1)
        self.episodes = episodes
        self.observation_space = episodes.observation_space
        self.action_space = episodes.action_space
        self._action = np.zeros(1, dtype=np.int64)
        self._ended = False
        self._blank = episodes.blank_info if episodes.options.info == "constant" else {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        truth = None
        if options:
            check_reset_options(options, "truth")
            truth = self.episodes.find_truth(options.get("truth"))
        self._seed(seed)
        if self._generator_is_shared:
            with self._following_generator():
                self.episodes.reset(_ONLY, truth)
        else:
            self.episodes.reset(_ONLY, truth)
        self._ended = False
        if self.episodes.model_indices is not None:
            self._blank = self._blank | {"model": self.episodes.model_indices.item()}
        return self.episodes.observe_new(_ONLY)[0], dict(self._blank)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._ended:
            raise ResetNeeded("The episode has ended: call reset() before the next step().")
        try:
            self._action[0] = index(action)
        except (TypeError, OverflowError):
            self._action[0] = self._unusual(action)
        episodes = self.episodes
        if self._generator_is_shared:
            with self._following_generator():
                observations, rewards, ending = episodes.step(self._action)
        else:
            observations, rewards, ending = episodes.step(self._action)
        info = {"outcome": episodes.state.outcome.item()}
        if self._blank:
            info = self._blank | info
        if ending:
            self._ended = True
            info.update({key: values.item() for key, values in ending.info.items()})
        return observations[0], 0.0 if rewards is None else rewards.item(), self._ended, False, info

    def fork(self, seed: int | None = None) -> Self:
        twin = super().fork(seed)
        twin._action = self._action.copy()
        return twin

    def action_masks(self) -> np.ndarray:
        """True for each action that is legal now."""
        return self.episodes.masks()[0]

    def render(self) -> Any:
        return self.episodes.render(0)

    @property
    def np_random(self) -> np.random.Generator:
        """Its state is all the env's randomness, so restoring that replays a run."""
        self._seed(None)
        assert self._np_random is not None
        if not self._generator_is_shared:
            keep_stream_in(self._np_random, self.episodes.streams[0])
            self._generator_is_shared = True
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = self._seeded_from = generator
        self._np_random_seed = -1
        self._generator_is_shared = True

    def _seed(self, seed: int | None) -> None:
        """With no seed, only an env that has never had one gets one, from the system."""
        if seed is None and self._seeded_from is not None:
            return
        super().reset(seed=seed)
        self.episodes.seed(np.array([self.np_random_seed % 2**64], dtype=np.uint64))
        self._seeded_from = self._np_random
        self._generator_is_shared = False

    @contextmanager
    def _following_generator(self) -> Iterator[None]:
        """Once anyone else has had `np_random`, the stream is read from it and written back."""
        generator = self._np_random
        if generator is None or self.episodes.hook:
            yield
            return
        self.episodes.streams[0] = stream_in(generator)
        yield
        keep_stream_in(generator, self.episodes.streams[0])

    def _unusual(self, action: object) -> int:
        if isinstance(action, str):
            return find("experiment", action, self.problem.model.experiments)
        array = np.asarray(action)
        if array.size != 1 or array.dtype.kind not in "iu" or abs(int(array.item())) >> 63:
            raise InputError(
                f"An action is an integer from 0 to {self.episodes.action_space.n - 1} or the "
                f"name of an experiment, not {action!r}."
            )
        return int(array.item())
