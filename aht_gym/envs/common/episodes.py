"""A batch of episodes: all that the single and vector envs do, short of their interfaces."""

from abc import ABC, abstractmethod
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike

from aht_gym._utils.cache import remembered
from aht_gym._utils.errors import InputError, find
from aht_gym.core.actions import action_count, legal_actions, to_decisions
from aht_gym.core.beliefs import posterior
from aht_gym.core.endings import Endings
from aht_gym.core.streams import Purpose, draw, episode_streams, streams_from
from aht_gym.core.transitions import Transitions, make_transitions, transitions_of
from aht_gym.envs.common.options import AUTO, AUTO_DEVIATION, Options
from aht_gym.envs.common.scoring_hook import ScoringHook
from aht_gym.files.true_models import true_tables
from aht_gym.observations.observers import make_observer

_RANDOM_STEPS = 16_384  # at least, to measure the reward's standard deviation
_RANDOM_EPISODES = 64


class Ending(NamedTuple):
    """Which episodes ended at this step [n], and their last `info` entries, each [n]."""

    mask: np.ndarray
    info: dict[str, np.ndarray]


Step = tuple[np.ndarray, np.ndarray | None, Ending | None]
"""Observations, rewards (None if all are 0), and the ending if there is one."""


class Episodes(ABC):
    """`count` episodes, each with its own clock and random stream.

    A kind of problem says in a subclass when an episode ends, and what it pays.
    """

    rule: Any
    blank_info: ClassVar[dict[str, Any]]  # every key, as it stands before there is a value
    model_indices: np.ndarray | None = None  # [n], in an env with many models

    def __init__(self, options: Options, count: int) -> None:
        self.options = options
        self.count = count
        problem = options.problem
        self.problem = problem
        self._agent_decides = options.decision == "agent"
        self.observer = make_observer(problem, options.observation)
        self._observe = self.observer.function()
        self.observation_space = self.observer.space()
        self.action_space = Discrete(action_count(problem, self._agent_decides))
        self.recording = None
        if options.render_mode:
            from aht_gym.envs.common.rendering import Recording

            self.recording = Recording(problem, count)
        self._transitions = _transitions_for(options)
        self._horizon = problem.horizon
        self.state = self._transitions.start(count, self.observer.needs_counts)
        self.over = np.zeros(count, dtype=bool)
        self.started = False
        self.hook: ScoringHook | None = None
        self._prior = np.array(problem.model.prior, ndmin=2)  # from which a truth is drawn
        self._truth = np.zeros(count, dtype=np.int64)
        self._sources = self._truth.copy() if self._transitions.replayed else self._truth
        self._streams = np.zeros(count, dtype=np.uint64)

    @abstractmethod
    def _act(self, actions: np.ndarray) -> tuple[np.ndarray | None, Ending | None]:
        """All of `step` but for the observations."""

    def step(self, actions: np.ndarray) -> Step:
        """Take int64 `actions` [n]; an episode that is over ignores its own.

        `state.outcome` is a fresh array afterwards.
        """
        if not self.started:
            raise ResetNeeded("Call reset() before the first step().")
        rewards, ending = self._act(actions)
        return self._observe(self.state), rewards, ending

    @cached_property
    def reward_scale(self) -> float:
        """Multiplies every reward. An automatic one has two digits, so that machines agree."""
        options = self.options
        if options.reward_scale != AUTO:
            return float(options.reward_scale)
        plain = {"observation": "belief", "decision": "rule", "render_mode": None, "info": "usual"}
        unscaled = replace(options, reward_scale=1.0, **plain)  # type: ignore[arg-type]
        key = (self.problem._key, type(options).__name__, vars(unscaled) | {"problem": None})

        def measure() -> float:
            return type(self)(unscaled, _RANDOM_EPISODES)._deviation_under_random_play()

        deviation = remembered(__name__, key, measure, "scaling the reward")
        return float(f"{AUTO_DEVIATION / deviation:.2g}") if deviation > 1e-9 else 1.0

    def _deviation_under_random_play(self) -> float:
        """Of the reward of one step, in episodes that no report uses."""
        self._streams[:] = episode_streams((0, Purpose.CALIBRATION, 2), 0, self.count)
        action_streams = episode_streams((0, Purpose.CALIBRATION, 3), 0, self.count)
        self.reset(np.arange(self.count))
        paid: list[np.ndarray | None] = []
        ended = np.zeros(self.count, dtype=bool)
        while len(paid) * self.count < _RANDOM_STEPS or not ended.all():
            legal = self.masks()
            rewards, _ = self._act(draw(legal / legal.sum(axis=1)[:, None], action_streams))
            paid.append(rewards)
            ended |= self.over
            self.reset(np.flatnonzero(self.over))
        return float(np.std(np.array(paid)))

    def fork(self, random: np.random.Generator) -> Self:
        """A copy that knows only the state. Its truths come from the belief, and its outcomes from
        the model.
        """
        if not self.started:
            raise ResetNeeded("Call reset() before fork().")
        twin = copy(self)
        twin.options = replace(self.options, true_model=None, replay=None, label=None)
        twin.state = self.state.take(np.arange(self.count))
        twin.over = self.over.copy()
        twin.hook = None
        twin.recording = deepcopy(self.recording, {id(self.problem): self.problem})
        twin._transitions = transitions_of(self.problem)
        twin._streams = random.integers(2**64, size=self.count, dtype=np.uint64)
        beliefs = posterior(np.where(self._prior.T > 0, self.state.log_belief, -np.inf))
        twin._truth = draw(np.ascontiguousarray(beliefs.T), twin._streams)
        twin._sources = twin._truth
        return twin

    def masks(self) -> np.ndarray:
        """[n, actions]: True for each action that is legal now."""
        return legal_actions(self.problem, self.state, self._agent_decides, self._transitions)

    def step_and_restart(self, actions: np.ndarray) -> Step:
        """The same, but an episode that was over starts anew."""
        restarting = self.over.nonzero()[0]
        self.state.steps[restarting] = self._horizon  # so that one that was cut off rests too
        rewards, ending = (None, None) if len(restarting) == self.count else self._act(actions)
        self.reset(restarting)
        return self.observe(), rewards, ending

    def seed(self, seeds: np.ndarray, which: np.ndarray | list[int] | slice = slice(None)) -> None:
        self._streams[which] = streams_from(seeds)

    @property
    def streams(self) -> np.ndarray:
        """[n]: the whole state of each episode's random numbers. It may be written to."""
        return self._streams

    def set_hook(self, hook: ScoringHook | None) -> None:
        """The env's own random streams wait, unspent, until the scoring hook is taken off."""
        if self.hook is None:
            self._own_streams = self._streams.copy()
            self._own_recording = self.recording
        self.hook = hook
        self.recording = (hook and hook.recording) or self._own_recording
        self._streams[:] = self._own_streams

    def find_truth(self, truth: object) -> int | None:
        return None if truth is None else find("truth", truth, self.problem.model.hypotheses)

    def reset(self, which: np.ndarray, truth: ArrayLike | None = None) -> None:
        """Start the episodes at indices `which` anew, under `truth` (indices) if it is given."""
        streams = self._streams[which]
        drawn = draw(self._prior, streams)
        self._streams[which] = streams
        if self.hook:
            truth, self._streams[which] = self.hook.begin(which)
        elif truth is None:
            truth = drawn
        self._truth[which] = truth
        self._transitions.restart(self.state, which)
        if self._transitions.replayed:
            self._sources[which] = self._transitions.draw_sources(self._truth[which], streams)
            self._streams[which] = streams
        self.over[which] = False
        self.started = True
        if self.recording:
            self.recording.restart(which)

    def observe(self) -> np.ndarray:
        return self._observe(self.state)

    def observe_new(self, which: np.ndarray) -> np.ndarray:
        """The observations of episodes that have just been reset, which are all alike."""
        return self._first_observation.repeat(len(which), axis=0)

    @cached_property
    def _first_observation(self) -> np.ndarray:
        return self._observe(self._transitions.start(1, self.observer.needs_counts))

    def render(self, episode: int) -> str | np.ndarray | None:
        steps = int(self.state.steps[episode])
        mode = str(self.options.render_mode)
        return self.recording.render(episode, steps, mode, self.rule) if self.recording else None

    def cut_off(self, limit: int, ending: Ending | None) -> np.ndarray:
        """End the episodes that have just taken their `limit`-th step, and say which they are."""
        taken = self.state.steps + (ending.mask if ending and self._agent_decides else 0)
        cut = taken >= limit
        self.over |= cut
        return cut

    def _note_ending(self, which: np.ndarray, actions: np.ndarray, spent: np.ndarray) -> None:
        """Tell the scoring hook and the recording of the last `actions` of these episodes."""
        if self.hook:
            beliefs = self.state.log_belief.take(which, axis=1)
            steps = self.state.steps[which]
            endings = Endings(beliefs, actions, steps, spent, weights=np.ones(len(which)))
            self.hook.end(which, endings)
        if self.recording:
            self.recording.decisions[which] = to_decisions(self.problem, actions)

    def _check(self, actions: np.ndarray) -> None:
        if actions.view(np.uint64).max() < self.action_space.n:  # a negative one looks huge
            return
        wrong = ((actions < 0) | (actions >= self.action_space.n)) & ~self.over
        if wrong.any():
            where = f" (env {wrong.argmax()})" if self.count > 1 else ""
            raise InputError(
                f"Action {actions[wrong][0]}{where} is out of range: use 0 to "
                f"{self.action_space.n - 1}."
            )


def _transitions_for(options: Options) -> Transitions:
    tables = true_tables(options.problem.model, options.true_model)
    if tables is not None:
        return make_transitions(options.problem, tables)
    if options.replay is None:
        return transitions_of(options.problem)
    from aht_gym.tables.fitting.held_out import read_held_out

    return read_held_out(options.problem.model, options.replay, str(options.label)).transitions(
        options.problem
    )
