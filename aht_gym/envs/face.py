"""What the single and the vector env share: their options, and their side of being scored."""

import gc
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import gymnasium as gym
import numpy as np

from aht_gym.envs.batch import Batch
from aht_gym.envs.episodes import Episodes
from aht_gym.envs.options import read_options
from aht_gym.envs.tap import Tap
from aht_gym.errors import InputError


class Fixed:
    """An option that can be read from a built env. Changing it raises, as it could not apply."""

    def __init__(self, path: str) -> None:
        self._read = attrgetter(path)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type) -> Any:
        return self if env is None else self._read(env)

    def __set__(self, env: Any, value: Any) -> None:
        if "episodes" in vars(env) and not np.array_equal(value, self._read(env)):
            raise cannot_set(self._name)


def cannot_set(name: str) -> InputError:
    return InputError(
        f"{name!r} cannot be set: an env's options are fixed when it is made. Make a new env "
        "with the value that you want."
    )


class Face:
    """`evaluate` calls the methods by name, so that they reach an env in another process too."""

    _read_options: Any = staticmethod(read_options)
    _batch: Any = Episodes
    episodes: Batch
    _np_random: Any
    np_random: Any
    _seeded_from: np.random.Generator | None = None

    problem = Fixed("episodes.problem")
    model = Fixed("episodes.problem.model")
    horizon = Fixed("episodes.problem.horizon")
    epsilon = Fixed("episodes.problem.epsilon")
    target = Fixed("episodes.problem.target")
    threshold = Fixed("episodes.rule.stated")
    observation = Fixed("episodes.options.observation")
    reward = Fixed("episodes.options.reward")
    decision = Fixed("episodes.options.decision")
    truth = Fixed("episodes.options.truth")
    smoothing = Fixed("episodes.options.smoothing")
    trust_table = Fixed("episodes.options.trust_table")
    replay = Fixed("episodes.options.replay")
    label = Fixed("episodes.options.label")
    render_mode: Any = Fixed("episodes.options.render_mode")

    def _follow_generator(self) -> None:
        """Draw all further luck from `np_random`, which is new."""
        self.episodes.seed(self.np_random.integers(2**64, size=self.episodes.count, dtype="u8"))
        self._seeded_from = self.np_random

    def scoring_options(self) -> Any:
        return self.episodes.options

    @property
    def scoring_tap(self) -> Tap | None:
        return self.episodes.tap

    @scoring_tap.setter
    def scoring_tap(self, tap: Tap | None) -> None:
        self.episodes.set_tap(tap)

    def scoring_gains(self) -> list[list]:
        assert self.episodes.tap
        return self.episodes.tap.gains

    def scoring_freeze(self, frozen: bool) -> None:
        """For an env in a worker, whose wrappers no call from outside can reach one by one."""
        if frozen:
            wrappers = (x for x in gc.get_objects() if issubclass(type(x), gym.Wrapper))
            self._thaw = freeze(x for x in wrappers if x.unwrapped is self)
        else:
            vars(self).pop("_thaw")()


def freeze(wrappers: Iterable[Any]) -> Callable[[], None]:
    """Stop the wrappers' running statistics, and return the function that starts them again."""
    running = [
        (wrapper, flag)
        for wrapper in wrappers
        for flag in ("update_running_mean", "training")
        if (flag in vars(wrapper) or hasattr(type(wrapper), flag)) and getattr(wrapper, flag)
    ]

    def switch(on: bool = True) -> None:
        for wrapper, flag in running:
            setattr(wrapper, flag, on)

    switch(on=False)
    return switch
