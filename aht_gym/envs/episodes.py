"""Episodes with a fixed horizon."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded

from aht_gym.engine.beliefs import Rule
from aht_gym.engine.dynamics import advance
from aht_gym.envs.batch import Batch, Ending, Step
from aht_gym.envs.options import Options
from aht_gym.envs.rewards import REWARDS, DecisionReward, warn_of_ruinous_cost
from aht_gym.evaluation.calibration import resolve_thresholds
from aht_gym.evaluation.laws import confidence_gain
from aht_gym.interface.actions import legal_actions, to_decisions, to_experiments
from aht_gym.interface.observations import write_belief


class Episodes(Batch):
    """Each does N experiments, and then the rule or the agent decides."""

    blank_info: ClassVar = {
        "outcome": -1,
        "decision": -2,
        "truth": -1,
        "confidence": 0.0,
        "confidence_gain": 0.0,
    }

    def __init__(self, options: Options, count: int) -> None:
        super().__init__(options, options.problem, count)
        self.problem = problem = options.problem
        self._dense = REWARDS[options.reward].dense
        self._shape = (*self.observation_space.shape, count)
        self._cuts, self._evidence = self._world.cuts, self._world.evidence
        usual = (
            options.observation == "belief" and options.replay is None and problem.model.urn is None
        )
        self._plain = usual and not (self._agent_decides or self._dense)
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

    def _usual_truth(self, drawn: np.ndarray) -> Any:
        return self.problem.target if self.options.truth == "target" else drawn

    def masks(self) -> np.ndarray:
        return legal_actions(self.problem, self.options.decision, self.state.steps)

    def step(self, actions: np.ndarray) -> Step:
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

    def _full_step(self, actions: np.ndarray) -> Step:
        state, rewards, experiments, ending = self.state, None, actions, None
        if self._agent_decides:
            self._check(actions)
            ending, experiments = self._at_horizon(), to_experiments(self.problem, actions)
        before = state.log_belief.copy() if self._dense else None
        reading = state.steps < self._horizon
        finished = self._world.step(
            state, state.steps, self._truth, self._streams, experiments, self._horizon
        )
        if finished < 0:
            self._check(actions)
        state.experiment = experiments * reading
        if before is not None:
            pay = self._rewards.for_experiment(
                before, state.log_belief, state.steps, state.experiment
            )
            rewards = pay * reading if finished else pay
        if self.recording:
            self.recording.add(state, experiments)
        if not finished:
            return self.observe(), rewards, None
        ending = self._at_horizon() if ending is None else ending
        return self.observe(), *self._finish(ending, actions, rewards)

    def _at_horizon(self) -> np.ndarray:
        return (self.state.steps == self._horizon) & ~self.over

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
            self.tap.end(which, confidence_gain(self.problem)(log_belief, self.tap.truth))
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
