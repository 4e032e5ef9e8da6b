"""Episodes with a fixed horizon."""

from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from aht_gym.core.actions import from_decisions, to_decisions, unmasked
from aht_gym.core.beliefs import Rule, class_log_belief, kept_finite, with_infinities
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.thresholds import BALANCED, CALIBRATED, is_named
from aht_gym.envs.common.episodes import Ending, Episodes
from aht_gym.envs.fixed_horizon.options import FixedHorizonOptions
from aht_gym.envs.fixed_horizon.rewards import (
    REWARDS,
    DecisionReward,
    ShapedReward,
    warn_of_ruinous_cost,
)
from aht_gym.simulation.thresholds import resolve_thresholds


class FixedHorizonEpisodes(Episodes):
    """Each does N experiments, and then the rule or the agent decides."""

    blank_info: ClassVar = {
        "outcome": -1,
        "decision": -2,
        "truth": -1,
        "confidence": 0.0,
        "confidence_gain": 0.0,
    }

    problem: Problem
    options: FixedHorizonOptions

    def __init__(self, options: FixedHorizonOptions, count: int) -> None:
        super().__init__(options, count)
        if options.given_target:
            self._prior = self.problem.model.prior_within_class[list(self.problem.declarable)]
        self._dense = REWARDS[options.reward].dense
        # This one pays whatever the outcome is, so it needs no copy of the state before the step.
        self._pays_ahead = options.reward == "shaped" and not self.problem.model.fitted
        self._pays_decision = self._agent_decides or not self._dense
        self._shows_experiment = not self.observer.markov
        self._masked = self._agent_decides or self.problem.restricted
        if not is_named(options.threshold, BALANCED, CALIBRATED):
            _ = self.rule  # a bad threshold is refused at once
        if self._agent_decides and options.reward in ("decision", "loss"):
            warn_of_ruinous_cost(self.rule)

    @cached_property
    def rule(self) -> Rule:
        """Made on first need: calibrating costs more than all the rest of starting."""
        return Rule(self.problem, resolve_thresholds(self.problem, self.options.threshold))

    @cached_property
    def rewards(self) -> DecisionReward:
        return REWARDS[self.options.reward](self.options, self.rule)

    def fork(self, random: np.random.Generator) -> Self:
        _ = self.rewards, self.reward_scale  # so that every fork shares them
        twin = super().fork(random)
        if self.options.other_outcomes:
            del twin.rewards  # it makes its own, for outcomes from the model
        return twin

    def _act(self, actions: np.ndarray) -> tuple[np.ndarray | None, Ending | None]:
        state = self.state
        experiments = actions
        declaring = self._at_horizon() if self._agent_decides else None
        if self._masked:
            self._check(actions)
            experiments = unmasked(self.problem, state, actions, self._transitions)
        rewards = before = None
        if self._pays_ahead:
            potential = cast(ShapedReward, self.rewards).potential
            scale = self.reward_scale
            rewards = potential.expected_gains(state.log_belief, state.steps, experiments, scale)
        elif self._dense:
            before = state.log_belief.copy(), state.steps.copy()
        finished = self._transitions.step(
            state, state.steps, self._sources, self._streams, experiments
        )
        if finished < 0:
            self._check(actions)
        if self._shows_experiment:
            state.experiment = experiments.copy()
        if before:
            rewards = self._pay_for_experiments(*before)
        if self.recording:
            self.recording.add(state, experiments)
        if not finished:
            return rewards, None
        ending = self._at_horizon() if declaring is None else declaring
        return self._finish(ending, actions, rewards)

    def _pay_for_experiments(self, log_belief: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """From the state before the step. An episode that was at its horizon did no experiment."""
        state = self.state
        reading = steps < self._horizon
        pay = self.rewards.for_reading(log_belief, state.log_belief, state.steps)
        pay *= self.reward_scale
        return pay if reading.all() else pay * reading

    def _at_horizon(self) -> np.ndarray:
        return (self.state.steps == self._horizon) & ~self.over

    def _finish(
        self, mask: np.ndarray, actions: np.ndarray, rewards: np.ndarray | None
    ) -> tuple[np.ndarray | None, Ending | None]:
        which = mask.nonzero()[0]
        if len(which) == 0:
            return rewards, None
        log_belief = self.state.log_belief.take(which, axis=1)
        truths = self._truth[which]
        model = self.problem.model
        candidates, levels = self.rule.candidate(log_belief)
        if self._agent_decides:
            decisions = to_decisions(self.problem, actions[which])
        else:
            decisions = self.rule.passing(candidates, levels)
        rewards = np.zeros(self.count) if rewards is None else rewards
        if self._pays_decision:
            classes = class_log_belief(model, kept_finite(self.problem, log_belief))
            pay = self.rewards.for_decision(classes, decisions, model.class_of[truths])
            rewards[which] += self.reward_scale * pay
        self.over[which] = True
        if self.hook or self.recording:
            spent = np.full(len(which), float(self._horizon))
            self._note_ending(which, from_decisions(self.problem, decisions), spent)
        levels = with_infinities(levels) if model.has_zeros else levels
        info = {"decision": decisions, "truth": truths, "confidence": levels}
        info["confidence_gain"] = levels - self.rule.start[candidates]
        if len(which) < self.count:
            for key, values in info.items():
                info[key] = np.zeros(self.count, values.dtype)
                info[key][which] = values
        return rewards, Ending(mask, info)
