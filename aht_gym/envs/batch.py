"""A batch of episodes: all that the single and vector envs do, short of their interfaces."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete

from aht_gym.engine.dynamics import State
from aht_gym.engine.streams import draw, streams_from
from aht_gym.engine.worlds import world_of
from aht_gym.envs.rendering import Recording
from aht_gym.envs.tap import Tap
from aht_gym.errors import InputError, find
from aht_gym.interface.actions import action_count
from aht_gym.interface.observations import make_observer, observation_space
from aht_gym.problem import Problem


class Ending(NamedTuple):
    """Which episodes ended at this step [n], and their last `info` entries, each [n]."""

    mask: np.ndarray
    info: dict[str, np.ndarray]


Step = tuple[np.ndarray, np.ndarray | None, Ending | None]
"""Observations, rewards (None if all are 0), and the ending if there is one."""


class Batch(ABC):
    """`count` episodes, each with its own clock and random stream. `fixed` sets what they show."""

    problem: Any
    rule: Any
    blank_info: ClassVar[dict[str, Any]]  # every key, as it stands before there is a value

    def __init__(self, options: Any, fixed: Problem, count: int) -> None:
        self.options, self.count, self._horizon = options, count, fixed.horizon
        self.observation_space = observation_space(fixed, options.observation)
        self.action_space = Discrete(action_count(fixed, options.decision))
        self.recording = Recording(fixed, count) if options.render_mode else None
        self.state = State.start(fixed.model, count)
        self.over = np.zeros(count, dtype=bool)
        self.started = False
        self.tap: Tap | None = None
        self._world = world_of(fixed.model, _replayed(options))
        self._agent_decides = options.decision == "agent"
        self._observer = make_observer(fixed, options.observation)
        self._truth = np.zeros(count, dtype=np.int64)
        self._streams = np.zeros(count, dtype=np.uint64)

    @abstractmethod
    def step(self, actions: np.ndarray) -> Step:
        """Take int64 `actions` [n]; an episode that is over ignores its own.

        `state.outcome` is a fresh array afterwards.
        """

    @abstractmethod
    def masks(self) -> np.ndarray:
        """[n, actions]: True for each action that is legal now."""

    def step_and_restart(self, actions: np.ndarray) -> Step:
        """The same, but an episode that was over starts anew."""
        restarting = np.flatnonzero(self.over)
        self.state.steps[restarting] = self._horizon  # so that one that was cut off rests too
        _, rewards, ending = self.step(actions)
        self.reset(restarting)
        return self.observe(), rewards, ending

    def seed(self, seeds: np.ndarray, which: Any = slice(None)) -> None:
        self._streams[which] = streams_from(seeds)

    def set_tap(self, tap: Tap | None) -> None:
        """The env's own random streams wait, unspent, until the tap is taken off."""
        if self.tap is None:
            self._own_streams = self._streams.copy()
        self.tap, self._streams[:] = tap, self._own_streams

    def find_truth(self, truth: Any) -> int | None:
        return None if truth is None else find("truth", truth, self.problem.model.hypotheses)

    def reset(self, which: np.ndarray, truth: Any = None) -> None:
        """Start the episodes at indices `which` anew, under `truth` (indices) if it is given."""
        model, state = self.problem.model, self.state
        streams = self._streams[which]
        drawn = draw(np.array(model.prior, ndmin=2), streams)
        self._streams[which] = streams
        if self.tap:
            truth, self._streams[which] = self.tap.begin(which)
        elif truth is None:
            truth = self._usual_truth(drawn)
        self._truth[which] = truth
        state.restart(model, which)
        self.over[which] = False
        self.started = True
        if self.recording:
            self.recording.restart(which)

    def observe(self) -> np.ndarray:
        return self._observer(self.state)

    def render(self, episode: int) -> Any:
        steps, mode = int(self.state.steps[episode]), str(self.options.render_mode)
        return self.recording.render(episode, steps, mode, self.rule) if self.recording else None

    def cut_off(self, limit: int, ending: Ending | None) -> np.ndarray:
        """End the episodes that have just taken their `limit`-th step, and say which they are."""
        taken = self.state.steps + (ending.mask if ending and self._agent_decides else 0)
        cut = taken >= limit
        self.over |= cut
        return cut

    def _usual_truth(self, drawn: np.ndarray) -> Any:
        return drawn

    def _check(self, actions: np.ndarray) -> None:
        wrong = ((actions < 0) | (actions >= self.action_space.n)) & ~self.over
        if wrong.any():
            where = f" (env {wrong.argmax()})" if self.count > 1 else ""
            raise InputError(
                f"Action {actions[wrong][0]}{where} is out of range: use 0 to "
                f"{self.action_space.n - 1}."
            )


def _replayed(options: Any) -> np.ndarray | None:
    """The chances [M, U, Y] that outcomes are drawn from, if they are not the model's."""
    if options.replay is None:
        return None
    from aht_gym.files.held_out import read_held_out

    return read_held_out(options.problem.model, options.replay, options.label).chances
