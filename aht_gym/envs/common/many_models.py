"""The episodes of an env with `models` or `observe_table`: one batch for each model."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from functools import partialmethod
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, whole_number
from aht_gym._utils.progress import metered
from aht_gym._utils.terminal import shown_on_a_terminal
from aht_gym.core.streams import streams_from, uniforms
from aht_gym.envs.common.episodes import Ending, Episodes, Step
from aht_gym.envs.common.frames import Frame


class _Part(NamedTuple):
    """One model's batch, and the copies of the env that it plays."""

    batch: Episodes
    frame: Frame
    copies: slice


class ManyEpisodes:
    """Stands where `Episodes` does, and has its methods.

    A vector env's batches play side by side, each in a block of its copies. A single env's take
    turns, and hand its one random stream on.
    """

    def __init__(
        self, episodes_type: type[Episodes], frames: Sequence[Frame], count: int, is_single: bool
    ) -> None:
        first = frames[0]
        self.count = count
        self.options = first.options
        self.observation_space = first.space
        self.action_space = Discrete(first.actions)
        blocks = [slice(0, 1)] * len(frames) if is_single else _blocks(frames, count)
        self._parts = []
        with shown_on_a_terminal("making the env"):
            for frame, copies in zip(metered("the models", frames), blocks, strict=True):
                batch = episodes_type(frame.options, copies.stop - copies.start)
                _ = batch.rule, batch.reward_scale, batch.observe()  # each is made on first need
                self._parts.append(_Part(batch, frame, copies))
        self._play(self._parts[:1] if is_single else self._parts)

    def _play(self, parts: list[_Part]) -> None:
        self._playing = parts
        indices = [part.frame.index for part in parts for _ in range(part.batch.count)]
        self.model_indices = None if None in indices else np.array(indices)
        self._own_actions = np.array([part.frame.own_actions for part in parts])
        counts = [part.batch.count for part in parts]
        self._row_starts = np.arange(0, self._own_actions.size, self.action_space.n).repeat(counts)

    def __getattr__(self, name: str) -> Any:
        """These come from the first batch that plays. A problem and its figures need it alone."""
        is_of_one_model = name in ("problem", "rule", "reward_scale", "penalty")
        if not (is_of_one_model or name in ("blank_info", "hook", "started", "streams")):
            raise AttributeError(name)
        if is_of_one_model and len(self._playing) > 1:
            raise AttributeError(f"Each model has its own {name}. See the env's `problems`.")
        return getattr(self._playing[0].batch, name)

    @property
    def over(self) -> np.ndarray:
        return np.concatenate([part.batch.over for part in self._playing])

    @property
    def state(self) -> SimpleNamespace:
        """Only the last outcomes, as the rest differs in shape."""
        outcomes = [part.batch.state.outcome for part in self._playing]
        return SimpleNamespace(outcome=np.concatenate(outcomes))

    def seed(self, seeds: np.ndarray, which: np.ndarray | list[int] | slice = slice(None)) -> None:
        streams = np.concatenate([part.batch.streams for part in self._playing])
        streams[which] = streams_from(seeds)
        for batch, _, copies in self._playing:
            batch.streams[:] = streams[copies]

    def find_truth(self, truth: object) -> int | None:
        found = {part.batch.find_truth(truth) for part in self._parts}
        if len(found) > 1:
            raise InputError(f"The truth {truth!r} has another place in each model. Give an index.")
        return found.pop()

    def reset(self, which: np.ndarray, truth: ArrayLike | None = None) -> None:
        if len(self._playing) < len(self._parts):
            # From a stream of its own, so that the episode is the one that its model alone gives.
            drawn = self._parts[int(uniforms(streams_from(self.streams))[0] * len(self._parts))]
            drawn.batch.streams[:] = self.streams
            self._play([drawn])
        truths = None if truth is None else np.broadcast_to(truth, len(which))
        for batch, _, copies in self._playing:
            own = slice(*which.searchsorted((copies.start, copies.stop)))
            if own.start < own.stop:
                batch.reset(which[own] - copies.start, None if truths is None else truths[own])

    def _step(self, method: str, actions: np.ndarray) -> Step:
        Episodes._check(cast(Episodes, self), actions)  # before any batch has moved
        actions = self._own_actions.take(self._row_starts + actions, mode="clip")
        steps = [getattr(batch, method)(actions[copies]) for batch, _, copies in self._playing]
        observations, paid, endings = zip(*steps, strict=True)
        rewards = ending = None
        for (_, _, copies), own_rewards, own in zip(self._playing, paid, endings, strict=True):
            if own_rewards is not None:
                rewards = np.zeros(self.count) if rewards is None else rewards
                rewards[copies] = own_rewards
            if own:
                ending = ending or self._blank(own)
                ending.mask[copies] = own.mask
                for key, values in own.info.items():
                    ending.info[key][copies] = values
        return self._framed(observations), rewards, ending

    step = partialmethod(_step, "step")
    step_and_restart = partialmethod(_step, "step_and_restart")

    def _blank(self, like: Ending) -> Ending:
        info = {key: np.zeros(self.count, values.dtype) for key, values in like.info.items()}
        return Ending(np.zeros(self.count, bool), info)

    def _framed(self, observations: Iterable[np.ndarray]) -> np.ndarray:
        pairs = zip(self._playing, observations, strict=True)
        return np.concatenate([part.frame.observations(own) for part, own in pairs])

    def observe(self) -> np.ndarray:
        return self._framed(part.batch.observe() for part in self._playing)

    def observe_new(self, which: np.ndarray) -> np.ndarray:
        batches = (part.batch for part in self._playing)
        return self._framed(x.observe_new(np.arange(x.count)) for x in batches)[which]

    def masks(self) -> np.ndarray:
        return np.concatenate([frame.masks(batch.masks()) for batch, frame, _ in self._playing])

    def cut_off(self, limit: int, ending: Ending | None) -> np.ndarray:
        cuts = [
            batch.cut_off(limit, ending and Ending(ending.mask[copies], {}))
            for batch, _, copies in self._playing
        ]
        return np.concatenate(cuts)

    def render(self, episode: int) -> str | np.ndarray | None:
        batch, _, copies = next(x for x in self._playing if episode < x.copies.stop)
        return batch.render(episode - copies.start)

    def fork(self, random: np.random.Generator) -> Self:
        twin = copy(self)
        twin._parts = [part._replace(batch=part.batch.fork(random)) for part in self._playing]
        twin.options = twin._parts[0].batch.options
        twin._play(twin._parts)
        return twin


def _blocks(frames: Sequence[Frame], count: int) -> list[slice]:
    """The copies of each model, as equal in number as they can be."""
    if count < len(frames):
        raise InputError(
            f"Each copy of a vector env keeps one model, so {len(frames):,} models need num_envs "
            f"of at least that, not {count:,}. A single env draws a model for each episode."
        )
    cells = max(x.options.cells_of_an_episode() for x in frames) + math.prod(frames[0].space.shape)
    whole_number("num_envs", count, 1, limits.ENV_CELLS // cells)
    edges = [k * count // len(frames) for k in range(len(frames) + 1)]
    return [slice(*pair) for pair in pairwise(edges)]
