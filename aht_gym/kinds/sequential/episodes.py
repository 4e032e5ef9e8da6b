"""Episodes that pay for each reading, and end at a declaration."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from aht_gym.core.actions import action_count, best_declarations, least_worth_declaring, unmasked
from aht_gym.core.beliefs import (
    SAME_CONFIDENCE,
    Rule,
    class_log_belief,
    kept_finite,
    mean_confidence,
    posterior,
    prior_confidence,
)
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import NOTHING
from aht_gym.kinds.episodes.batch import Ending, Episodes, Step
from aht_gym.kinds.sequential import kernels
from aht_gym.kinds.sequential.options import SequentialOptions
from aht_gym.kinds.sequential.potential import CostToGo
from aht_gym.strategies.stopping_rules import (
    first_order_cutoffs,
    free_test_left,
    none_left,
)


class SequentialEpisodes(Episodes):
    """Some end at nearly every step, so endings and restarts are compiled too."""

    blank_info: ClassVar = {"outcome": -1, "decision": -2, "truth": -1, "samples": 0, "cost": 0.0}
    problem: SequentialProblem
    options: SequentialOptions

    def __init__(self, options: SequentialOptions, count: int) -> None:
        super().__init__(options, count)
        problem = self.problem
        model = self.problem.model
        self.priced = problem  # with the penalty that the reward charges
        if problem.max_error is not None:
            from aht_gym.kinds.sequential.penalty import penalty_for

            self.priced = problem.charging(penalty_for(problem))
        self.penalty = self.priced.penalty
        self._losses = self.priced.losses
        self._losses_by_truth = self._losses[model.class_of]
        self._costs = np.append(0.0, problem.costs)  # of no reading, and then of each experiment
        self._spent = np.zeros(count)
        self._clock = np.zeros(count, np.int64)
        self._plain = problem.even_losses and not (model.has_classes or problem.restricted)
        self._choices = int(self.action_space.n)
        self._least_worth_declaring = least_worth_declaring(problem)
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

    @cached_property
    def _arrays(self) -> kernels.Arrays:
        state = self.state
        return kernels.Arrays(state.log_belief, state.steps, self._spent, self._truth, self.over)

    def reset(self, which: np.ndarray, truth: ArrayLike | None = None) -> None:
        super().reset(which, truth)
        self._spent[which] = 0

    def fork(self, random: np.random.Generator) -> Self:
        _ = self.reward_scale  # so that every fork shares it
        twin = super().fork(random)
        twin._spent = self._spent.copy()
        twin._clock = self._clock.copy()
        vars(twin).pop("_arrays", None)
        return twin

    def step_and_restart(self, actions: np.ndarray) -> Step:
        if self.hook or self.recording or self._transitions.replayed:
            return super().step_and_restart(actions)
        return self.step(actions, restart=True)

    def step(self, actions: np.ndarray, restart: bool = False) -> Step:
        if not self.started:
            raise ResetNeeded("Call reset() before the first step().")
        arrays = self._arrays
        actions, rewards, ending = self._read(arrays, actions)
        if not self._agent_decides:
            self._stop_by_rule(arrays, ending)
        if restart:
            over = self.over.nonzero()[0]
            kernels.restart(arrays, over, self._streams, self._prior)
            self._transitions.clear_counts(self.state, over)
        which = ending.nonzero()[0]
        ended = (
            Ending(ending, self._settle(arrays, which, actions, rewards)) if len(which) else None
        )
        if self.reward_scale != 1:
            rewards *= self.reward_scale
        return self.observe(), rewards, ended

    def _read(self, arrays: kernels.Arrays, actions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Do the readings. Returns what the actions did, their pay, and which declared."""
        state = self.state
        count = self.count
        choices = self._choices
        if self.problem.restricted:
            self._check(actions)
            actions = unmasked(self.problem, state, actions)
            choices = action_count(self.problem, True)
        regrets = self._regrets_of_tests(actions) if self._values else None
        gaps = self._reveal_gaps(actions) if self._transitions.replayed else None
        step = kernels.Readings(
            self._clock, np.empty(count, np.int64), np.empty(count), np.empty(count, bool)
        )
        if not kernels.charge(arrays, actions, choices, self._costs, self._horizon, step):
            self._check(actions)
        _, experiments, rewards, declaring = step
        if gaps is not None:  # a test that the subject lacks is no reading, and costs nothing
            self._clock[gaps] = self._horizon
            state.steps[gaps] -= 1
            self._spent[gaps] += rewards[gaps]
            rewards[gaps] = 0
        if self.problem.budget:  # readings within it are free
            rewards[:] = 0
        if regrets is not None:
            rewards[:] = -regrets
        if self._cost_to_go:
            saved = self._cost_to_go(state.log_belief) - self._cost_to_go.expected_after(
                state, experiments
            )
            rewards += saved * (self._clock < self._horizon)
        before = self._confidence() if self._pays_confidence else None
        self._transitions.step(state, self._clock, self._sources, self._streams, experiments)
        if before is not None:
            rewards += self._confidence() - before
        state.experiment = experiments
        if self.recording:
            self.recording.add(state, experiments)
        return actions, rewards, declaring

    def _confidence(self) -> np.ndarray:
        """[n]. An agent that stops by itself is paid for none past where stopping is best."""
        problem = self.problem
        classes = class_log_belief(problem.model, kept_finite(problem, self.state.log_belief))
        most = self._most_confidence if self._agent_decides else np.inf
        return np.minimum(mean_confidence(classes), most)

    @cached_property
    def _most_confidence(self) -> float:
        return float(self.cutoffs.max())

    def _reveal_gaps(self, actions: np.ndarray) -> np.ndarray:
        asked = np.where(self.over, NOTHING, actions)
        return self._transitions.reveal_gaps(self.state, self._sources, asked)

    def _regrets_of_tests(self, actions: np.ndarray) -> np.ndarray:
        """[n]: 0 for an episode that does no test now."""
        assert self._values
        reads = (actions >= 0) & (actions < self.problem.model.shape[1])
        rows = np.flatnonzero(reads & ~self.over & (self.state.steps < self._horizon))
        regrets = np.zeros(self.count)
        if len(rows):
            state = self.state.take(rows)
            regrets[rows] = self._values.of_tests(state, actions[rows]) - self._values.of_states(
                state
            )
        return regrets.clip(min=0)

    def _stop_by_rule(self, arrays: kernels.Arrays, ending: np.ndarray) -> None:
        if self._plain:
            kernels.mark_confident(arrays, self.cutoffs, self._horizon, ending)
            return
        _, leaders, levels = best_declarations(self.problem, self.state.log_belief)
        sure = levels >= self.cutoffs[leaders] - SAME_CONFIDENCE
        sure &= ~free_test_left(self.problem, self.state)
        ending |= (sure | none_left(self.problem, self.state)) & ~self.over

    def _settle(
        self, arrays: kernels.Arrays, which: np.ndarray, actions: np.ndarray, rewards: np.ndarray
    ) -> dict[str, np.ndarray]:
        """End these episodes, pay for their decisions, and return their last `info`."""
        experiments = len(self._costs) - 1
        sampled = self.options.reward == "decision"
        if self._plain:
            decisions = kernels.declarations(
                arrays.log_belief, which, actions, experiments, self._least_worth_declaring
            )
        else:
            best = best_declarations(self.problem, arrays.log_belief.take(which, axis=1)).actions
            decisions = np.where(actions[which] < experiments, best, actions[which]) - experiments
        if sampled:
            kernels.charge_errors(which, decisions, self._truth, self._losses_by_truth, rewards)
        elif self._values:
            state = self.state.take(which)
            losses = self._values.of_declarations(state)[np.arange(len(which)), decisions]
            rewards[which] -= (losses - self._values.of_states(state)).clip(min=0)
        elif self._agent_decides or not self._pays_confidence:
            beliefs = arrays.log_belief.take(which, axis=1)
            rewards[which] -= (posterior(beliefs) * self._losses_by_truth[:, decisions]).sum(axis=0)
            rewards[which] += self._cost_to_go(beliefs) if self._cost_to_go else 0
        whole = np.zeros((3, self.count), np.int64)
        cost = np.zeros(self.count)
        kernels.close(arrays, which, decisions, len(self._losses), whole, cost)
        if self.hook or self.recording:
            self._note_ending(which, decisions + experiments, self._spent[which])
        return {"decision": whole[0], "truth": whole[1], "samples": whole[2], "cost": cost}
