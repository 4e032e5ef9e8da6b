"""Episodes that pay for each reading, and end at a declaration."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from aht_gym.core.actions import best_declarations
from aht_gym.core.beliefs import (
    SAME_CONFIDENCE,
    Rule,
    class_log_belief,
    kept_finite,
    mean_confidence,
    prior_confidence,
    quick_posterior,
)
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import NOTHING
from aht_gym.envs.common.episodes import Ending, Episodes, Step
from aht_gym.envs.sequential import kernels
from aht_gym.envs.sequential.options import SequentialOptions, penalty_for
from aht_gym.envs.sequential.potential import CostToGo
from aht_gym.strategies.stopping_rules import first_order_cutoffs, free_test_left


class SequentialEpisodes(Episodes):
    """Some end at nearly every step, so endings and restarts are compiled too."""

    blank_info: ClassVar = {"outcome": -1, "decision": -2, "truth": -1, "samples": 0, "cost": 0.0}
    problem: SequentialProblem
    options: SequentialOptions

    def __init__(self, options: SequentialOptions, count: int) -> None:
        super().__init__(options, count)
        problem = self.problem
        model = problem.model
        self.priced = problem  # with the penalty that the reward charges
        if problem.max_error is not None:
            self.priced = problem.charging(penalty_for(problem))
        self.penalty = self.priced.penalty
        self._losses = self.priced.losses
        self._losses_by_truth = self._losses[model.class_of]
        self._costs = np.append(0.0, problem.costs)  # of no reading, and then of each experiment
        self._spent = np.zeros(count)
        self._clock = np.zeros(count, np.int64)
        self._zeros = np.zeros(count, np.int64)
        self._all = np.ones(count, bool)
        self._tied = np.zeros((2, count))  # stands for the log-belief where no lead can stop a test
        self._restricted = problem.restricted
        self._has_free_tests = problem.restricted and min(problem.costs) == 0
        self._experiments = model.shape[1]
        self._choices = int(self.action_space.n)
        self._cost_to_go = CostToGo(self.priced) if options.reward == "shaped" else None
        self._pays_confidence = options.reward == "confidence"
        self._values = None
        if options.reward == "regret":
            from aht_gym.bounds.sequential.regret import ActionValues

            self._values = ActionValues(problem)
            self.state = self._transitions.start(count, counts=True)

    @cached_property
    def cutoffs(self) -> np.ndarray:
        """[K]: the confidence at which the rule stops, or would."""
        cutoffs = self.options.stop_cutoffs()
        return first_order_cutoffs(self.problem) if cutoffs is None else cutoffs

    @cached_property
    def rule(self) -> Rule:
        """For rendering. Under a budget nothing stops an episode early, so a MAP rule is drawn."""
        return Rule(
            self.problem, np.nan_to_num(self.cutoffs, posinf=0) - prior_confidence(self.problem)
        )

    def reset(self, which: np.ndarray, truth: ArrayLike | None = None) -> None:
        if truth is None and self.started and self._restarts_plainly():
            self.state.outcome = self.state.outcome.copy()  # the old array was handed out
            self.state.outcome[which] = NOTHING
            self._restart(which)
        else:
            super().reset(which, truth)
            self._spent[which] = 0

    def fork(self, random: np.random.Generator) -> Self:
        _ = self.reward_scale  # so that every fork shares it
        twin = super().fork(random)
        twin._spent = self._spent.copy()
        twin._clock = self._clock.copy()
        return twin

    def step_and_restart(self, actions: np.ndarray) -> Step:
        if not self._restarts_plainly():
            return super().step_and_restart(actions)
        restarting = self.over.nonzero()[0]
        rewards, ending = self._act(actions)
        if len(restarting):
            self._restart(restarting)
        return self._observe(self.state), rewards, ending

    def _restarts_plainly(self) -> bool:
        return not (self.hook or self.recording or self._transitions.replayed)

    def _restart(self, which: np.ndarray) -> None:
        state = self.state
        log_prior = self._transitions.log_prior
        episodes = (self._truth, state.steps, self._spent, self.over)
        kernels.restart(which, self._prior, log_prior, self._streams, state.log_belief, episodes)
        self._transitions.clear_counts(state, which)

    def _act(self, actions: np.ndarray) -> tuple[np.ndarray, Ending | None]:
        state = self.state
        transitions = self._transitions
        scale = self.reward_scale
        readings = state.experiment
        ending = np.empty(self.count, bool)
        rewards = np.empty(self.count)
        next_legal = transitions.next_legal(state, actions) if self._restricted else actions
        regrets = self._regrets_of_tests(actions, next_legal) if self._values else None
        resting = self._reveal_gaps(actions) if transitions.replayed else self.over
        price = 0.0 if self.problem.budget else scale  # readings within a budget are free
        rules = (self._choices, self._costs, price, self._horizon)
        results = (state.steps, self._spent, self._clock, readings, ending, rewards)
        if not kernels.charge(actions, next_legal, resting, *rules, *results):
            self._check(actions)
        if regrets is not None:
            rewards[:] = -scale * regrets
        if self._cost_to_go:
            self._cost_to_go.add_savings(state, readings, scale, rewards)
        before = self._confidence() if self._pays_confidence else None
        transitions.step(state, self._clock, self._sources, self._streams, readings)
        if before is not None:
            rewards += scale * (self._confidence() - before)
        if self.recording:
            self.recording.add(state, readings)
        if not self._agent_decides:
            self._stop_by_rule(ending)
        which = ending.nonzero()[0]
        ended = Ending(ending, self._settle(which, actions, rewards)) if len(which) else None
        return rewards, ended

    def _confidence(self) -> np.ndarray:
        """[n]. An agent that stops by itself is paid for none past where stopping is best."""
        problem = self.problem
        classes = class_log_belief(problem.model, kept_finite(problem, self.state.log_belief))
        most = self.cutoffs.max() if self._agent_decides else np.inf
        return np.minimum(mean_confidence(classes), most)

    def _reveal_gaps(self, actions: np.ndarray) -> np.ndarray:
        """[n]: the episodes that rest. A test that the subject lacks is no reading, and is free."""
        self._check(actions)
        asked = np.where(self.over, NOTHING, actions)
        resting = self.over.copy()
        resting[self._transitions.reveal_gaps(self.state, self._sources, asked)] = True
        return resting

    def _regrets_of_tests(self, actions: np.ndarray, next_legal: np.ndarray) -> np.ndarray:
        """[n]: 0 for an episode that does no test now."""
        assert self._values
        reads = (actions >= 0) & (actions < self._experiments) & (actions == next_legal)
        rows = np.flatnonzero(reads & ~self.over & (self.state.steps < self._horizon))
        regrets = np.zeros(self.count)
        if len(rows):
            state = self.state.take(rows)
            regrets[rows] = self._values.of_tests(state, actions[rows]) - self._values.of_states(
                state
            )
        return regrets.clip(min=0)

    def _stop_by_rule(self, ending: np.ndarray) -> None:
        problem = self.problem
        state = self.state
        may_stop = ~free_test_left(problem, state) if self._has_free_tests else self._all
        classes = self._tied
        if not problem.even_losses:  # it is the expected loss that must reach the cutoff
            _, leaders, levels = best_declarations(problem, state.log_belief, quick=True)
            ending |= (levels >= self.cutoffs[leaders] - SAME_CONFIDENCE) & may_stop & ~self.over
            may_stop = ~self._all
        elif not problem.budget or self.options.threshold:
            classes = class_log_belief(problem.model, state.log_belief, True)
        first = self._zeros
        if self._restricted:
            first = self._transitions.next_legal(state, first)
        limits = (first, self._experiments, state.steps, self._horizon)
        kernels.mark_endings(classes, self.cutoffs, may_stop, *limits, self.over, ending)

    def _settle(
        self, which: np.ndarray, actions: np.ndarray, rewards: np.ndarray
    ) -> dict[str, np.ndarray]:
        """End these episodes, pay for their decisions, and return their last `info`."""
        state = self.state
        scale = self.reward_scale
        log_belief = state.log_belief.take(which, axis=1)
        decisions = best_declarations(self.problem, log_belief).actions
        beliefs = saved = None
        losses = self._losses_by_truth
        charged = not self._values and (self._agent_decides or not self._pays_confidence)
        if charged and self.options.reward != "decision":
            beliefs, _ = quick_posterior(class_log_belief(self.problem.model, log_belief, True))
            saved = self._cost_to_go(beliefs) if self._cost_to_go else None
            losses = self._losses
        whole = np.zeros((3, self.count), np.int64)
        cost = np.zeros(self.count)
        episodes = (self._truth, state.steps, self._spent, self.over)
        ending = (which, actions, self._experiments, episodes, decisions)
        kernels.settle(*ending, beliefs, saved, losses, scale * charged, rewards, whole, cost)
        if self._values:
            ended = state.take(which)
            losses = self._values.of_declarations(ended)[np.arange(len(which)), decisions]
            rewards[which] -= scale * (losses - self._values.of_states(ended)).clip(min=0)
        if self.hook or self.recording:
            self._note_ending(which, decisions + self._experiments, self._spent[which])
        return {"decision": whole[0], "truth": whole[1], "samples": whole[2], "cost": cost}
