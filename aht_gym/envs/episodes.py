"""A batch of episodes: all that the single and vector envs do, short of their interfaces."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete

from aht_gym.engine.beliefs import Rule
from aht_gym.engine.dynamics import NOTHING, State, advance, evidence_table, sampling_table
from aht_gym.engine.streams import draw, streams_from
from aht_gym.envs.options import Options
from aht_gym.envs.rendering import Recording
from aht_gym.envs.rewards import REWARDS, DecisionReward, warn_of_ruinous_cost
from aht_gym.envs.tap import Tap
from aht_gym.errors import InputError, find
from aht_gym.evaluation.calibration import resolve_thresholds
from aht_gym.interface.actions import action_count, legal_actions, to_decisions, to_experiments
from aht_gym.interface.observations import make_observer, observation_space, write_belief


class Ending(NamedTuple):
    """Which episodes ended at this step [n], and their last `info` entries, each [n]."""

    mask: np.ndarray
    info: dict[str, np.ndarray]


class Episodes:
    """`count` episodes, each with its own clock and random stream."""

    def __init__(self, options: Options, count: int) -> None:
        self.options, self.count = options, count
        self.problem = problem = options.problem
        self.observation_space = observation_space(problem, options.observation)
        self.action_space = Discrete(action_count(problem, options.decision))
        self._cuts = sampling_table(_world(options))
        self._evidence = evidence_table(problem.model)
        self._agent_decides = options.decision == "agent"
        self._dense = REWARDS[options.reward].dense
        self._observer = make_observer(problem, options.observation)
        self.recording = Recording(problem, count) if options.render_mode else None
        self.state = State.start(problem.model, count)
        self.over = np.zeros(count, dtype=bool)
        self.started = False
        self.tap: Tap | None = None
        self._truth = np.zeros(count, dtype=np.int64)
        self._streams = np.zeros(count, dtype=np.uint64)
        self._horizon = problem.horizon
        self._shape = (*self.observation_space.shape, count)
        self._plain = not (self._agent_decides or self._dense or options.observation != "belief")
        if not (isinstance(options.threshold, str) and options.threshold == "calibrated"):
            _ = self.rule  # a bad threshold is refused at once
        if self._agent_decides and options.reward == "decision":
            warn_of_ruinous_cost(self.rule)

    @cached_property
    def rule(self) -> Rule:
        """Made on first need: calibrating costs more than all the rest of starting."""
        return Rule(self.problem, resolve_thresholds(self.problem, self.options.threshold))

    @cached_property
    def _rewards(self) -> DecisionReward:
        given_target = self.options.truth == "target"
        return REWARDS[self.options.reward](
            self.problem, self.rule, given_target, self._agent_decides
        )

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
            truth = self.problem.target if self.options.truth == "target" else drawn
        self._truth[which] = truth
        state.log_belief[:, which] = np.log(model.prior)[:, None]
        state.steps[which] = 0
        state.outcome = state.outcome.copy()  # the old array was handed out
        state.outcome[which] = NOTHING
        self.over[which] = False
        self.started = True
        if self.recording:
            self.recording.restart(which)

    def observe(self) -> np.ndarray:
        return self._observer(self.state)

    def render(self, episode: int) -> Any:
        steps, mode = int(self.state.steps[episode]), str(self.options.render_mode)
        return self.recording.render(episode, steps, mode, self.rule) if self.recording else None

    def masks(self) -> np.ndarray:
        return legal_actions(self.problem, self.options.decision, self.state.steps)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, Ending | None]:
        """Take int64 `actions` [n]; an episode that is over ignores its own.

        Returns observations, rewards (None if all are 0), and the ending if there is one.
        `state.outcome` is a fresh array afterwards.
        """
        if not self.started:
            raise ResetNeeded("Call reset() before the first step().")
        if not self._plain:
            return self._full_step(actions)
        state = self.state
        columns = np.empty(self._shape, np.float32)
        outcome = np.empty(self.count, np.int64)
        finished = advance(
            state.log_belief,
            state.steps,
            outcome,
            self._truth,
            self._streams,
            actions,
            self._cuts,
            self._evidence,
            self._horizon,
        )
        if finished < 0:
            self._check(actions)
        write_belief(state.log_belief, state.steps, self._horizon, columns)
        state.outcome = outcome
        if self.recording:
            self.recording.add(state, actions)
        if finished:
            return columns.T, *self._finish(self._at_horizon(), actions, None)
        return columns.T, None, None

    def cut_off(self, limit: int, ending: Ending | None) -> np.ndarray:
        """End the episodes that have just taken their `limit`-th step, and say which they are."""
        taken = self.state.steps + (ending.mask if ending and self._agent_decides else 0)
        cut = taken >= limit
        self.over |= cut
        return cut

    def _full_step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None, Ending | None]:
        state, rewards, experiments, ending = self.state, None, actions, None
        if self._agent_decides:
            self._check(actions)
            ending, experiments = self._at_horizon(), to_experiments(self.problem, actions)
        before = state.log_belief.copy() if self._dense else None
        outcome = np.empty(self.count, np.int64)
        held = (state.log_belief, state.steps, outcome, self._truth, self._streams)
        finished = advance(*held, experiments, self._cuts, self._evidence, self._horizon)
        if finished < 0:
            self._check(actions)
        state.outcome = outcome
        state.experiment = (
            np.where(outcome >= 0, experiments, 0) if finished else experiments.copy()
        )
        if before is not None:
            pay = self._rewards.for_experiment(
                before, state.log_belief, state.steps, state.experiment
            )
            rewards = pay * (outcome >= 0) if finished else pay
        if self.recording:
            self.recording.add(state, experiments)
        if not finished:
            return self.observe(), rewards, None
        ending = self._at_horizon() if ending is None else ending
        return self.observe(), *self._finish(ending, actions, rewards)

    def _at_horizon(self) -> np.ndarray:
        return (self.state.steps == self._horizon) & ~self.over

    def _check(self, actions: np.ndarray) -> None:
        wrong = ((actions < 0) | (actions >= self.action_space.n)) & ~self.over
        if wrong.any():
            where = f" (env {wrong.argmax()})" if self.count > 1 else ""
            raise InputError(
                f"Action {actions[wrong][0]}{where} is out of range: use 0 to "
                f"{self.action_space.n - 1}."
            )

    def _finish(
        self, mask: np.ndarray, actions: np.ndarray, rewards: np.ndarray | None
    ) -> tuple[np.ndarray | None, Ending | None]:
        which = np.flatnonzero(mask)
        if len(which) == 0:
            return rewards, None
        log_belief, truths = self.state.log_belief.take(which, axis=1), self._truth[which]
        candidates, levels = self.rule.candidate(log_belief)
        if self._agent_decides:
            decisions = to_decisions(self.problem, actions[which])
        else:
            decisions = self.rule.passing(candidates, levels)
        rewards = np.zeros(self.count) if rewards is None else rewards
        rewards[which] += self._rewards.for_decision(log_belief, decisions, truths)
        self.over[which] = True
        if self.tap:
            self.tap.end(which, log_belief)
        if self.recording:
            self.recording.decisions[which] = decisions
        info = {}
        for key, values in (
            ("decision", decisions),
            ("truth", truths),
            ("confidence", levels),
            ("confidence_gain", levels - self.rule.start[candidates]),
        ):
            info[key] = np.zeros(self.count, values.dtype)
            info[key][which] = values
        return rewards, Ending(mask, info)


def _world(options: Options) -> np.ndarray:
    """The chances [M, U, Y] that outcomes are drawn from."""
    model = options.problem.model
    if options.replay is None:
        return model.likelihoods
    from aht_gym.files.held_out import count_held_out

    counts = count_held_out(model, options.replay, str(options.label))
    return counts / counts.sum(axis=2, keepdims=True)
