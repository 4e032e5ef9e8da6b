"""Episodes that pay for each reading, and end at a declaration."""

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded

from aht_gym.engine.beliefs import SAME_CONFIDENCE, Rule, leading, prior_confidence
from aht_gym.engine.compiling import compiled
from aht_gym.engine.stopping import chances_of_error, least_worth_declaring
from aht_gym.engine.streams import draw
from aht_gym.envs.batch import Batch, Ending, Step
from aht_gym.envs.options import SequentialOptions
from aht_gym.evaluation.risk import figures
from aht_gym.evaluation.stopped import Ends
from aht_gym.interface.actions import legal_actions
from aht_gym.problem import INCONCLUSIVE
from aht_gym.strategies.stopping import rates, shadow_penalty


class StoppingEpisodes(Batch):
    """Some end at nearly every step, so endings and restarts are compiled too."""

    blank_info: ClassVar = {"outcome": -1, "decision": -2, "truth": -1, "samples": 0, "cost": 0.0}

    def __init__(self, options: SequentialOptions, count: int) -> None:
        super().__init__(options, options.problem.fixed, count)
        self.problem = problem = options.problem
        self.penalty, hypotheses = shadow_penalty(problem), problem.model.shape[0]
        if self._agent_decides:
            self.bars = np.full(hypotheses, np.inf)
        elif options.threshold is None:
            self.bars = np.log(self.penalty * rates(problem))
        else:
            self.bars = np.full(hypotheses, math.log(options.threshold / (1 - options.threshold)))
        self._spent, self._clock = np.zeros(count), np.zeros(count, np.int64)
        self._pay = np.append(0.0, np.negative(problem.costs))  # for no reading, then for each
        self._choices, self._prior = (
            int(self.action_space.n),
            np.array(problem.model.prior, ndmin=2),
        )
        self._prices = np.array(
            [self.penalty, problem.inconclusive or self.penalty, least_worth_declaring(problem)]
        )
        self._compiled_restart = not self.recording and problem.model.urn is None

    @cached_property
    def rule(self) -> Rule:
        """For rendering."""
        bars = np.log(self.penalty * rates(self.problem)) if self._agent_decides else self.bars
        return Rule(self.problem.fixed, bars - prior_confidence(self.problem.fixed))

    def masks(self) -> np.ndarray:
        return legal_actions(
            self.problem.fixed, "stop" if self._agent_decides else "rule", self.state.steps
        )

    def reset(self, which: np.ndarray, truth: Any = None) -> None:
        super().reset(which, truth)
        self._spent[which] = 0

    def step_and_restart(self, actions: np.ndarray) -> Step:
        if self.tap or not self._compiled_restart:
            return super().step_and_restart(actions)
        return self.step(actions, restart=True)

    def step(self, actions: np.ndarray, restart: bool = False) -> Step:
        if not self.started:
            raise ResetNeeded("Call reset() before the first step().")
        state, count, horizon = self.state, self.count, self._horizon
        experiments, rewards, mask = (
            np.empty(count, np.int64),
            np.empty(count),
            np.empty(count, bool),
        )
        held = (state.steps, self._spent, self._clock, experiments, rewards, mask)
        if not _charge(actions, self.over, self._choices, self._pay, horizon, *held):
            self._check(actions)
        self._world.step(state, self._clock, self._truth, self._streams, experiments, horizon)
        state.experiment = experiments
        if self.recording:
            self.recording.add(state, experiments)
        if not self._agent_decides:
            _mark_hopeful(state.log_belief, state.steps, self.over, self.bars, horizon, mask)
            _confirm(mask.nonzero()[0], state.log_belief, state.steps, self.bars, horizon, mask)
        episodes = (state.log_belief, state.steps, self._spent, self._truth, self.over)
        if restart:
            _restart(self.over.nonzero()[0], *episodes, self._streams, self._prior)
        if not len(which := mask.nonzero()[0]):
            return self.observe(), rewards, None
        numbers, costs = np.zeros((3, count), np.int64), np.zeros(count)
        sampled, first = self.options.reward == "decision", len(self.problem.costs)
        final = _settle(
            which, *episodes, actions, first, self._prices, sampled, rewards, numbers, costs
        )
        if self.tap or self.recording or not sampled:
            self._account(which, final, rewards, numbers[0])
        info = {"decision": numbers[0], "truth": numbers[1], "samples": numbers[2], "cost": costs}
        return self.observe(), rewards, Ending(mask, info)

    def _account(
        self, which: np.ndarray, final: np.ndarray, rewards: np.ndarray, decisions: np.ndarray
    ) -> None:
        ends = Ends(
            self.state.log_belief[:, which], final, self.state.steps[which], self._spent[which]
        )
        if self.options.reward == "expected":
            errors = chances_of_error(self.problem, ends.log_belief, final).sum(axis=0)
            rewards[which] -= np.where(
                decisions[which] == INCONCLUSIVE, self._prices[1], self.penalty * errors
            )
        if self.tap:
            self.tap.end(which, figures(self.problem, ends).T)
        if self.recording:
            self.recording.decisions[which] = decisions[which]


@compiled
def _charge(
    actions: np.ndarray,
    over: np.ndarray,
    choices: int,
    pay: np.ndarray,
    horizon: int,
    steps: np.ndarray,
    spent: np.ndarray,
    clock: np.ndarray,
    experiments: np.ndarray,
    rewards: np.ndarray,
    ending: np.ndarray,
) -> bool:
    """Pay for the readings, mark the declarations, and set the `clock` of the rest to the horizon.

    False, with nothing changed, if an action is out of range. Loops over few arrays vectorise.
    """
    faults = 0
    for e in range(len(actions)):
        faults += (np.uint64(actions[e]) >= np.uint64(choices)) & ~over[e]
    if faults:
        return False
    for e in range(len(actions)):
        reads = (actions[e] < len(pay) - 1) & (steps[e] < horizon) & ~over[e]
        experiments[e] = (actions[e] + 1) * reads
    for e in range(len(actions)):
        rewards[e] = pay[np.uint64(experiments[e])]
    for e in range(len(actions)):
        spent[e] -= rewards[e]
    for e in range(len(actions)):
        ending[e] = (experiments[e] == 0) & ~over[e]
    for e in range(len(actions)):
        reads = experiments[e] > 0
        clock[e] = steps[e] if reads else horizon
        steps[e] += reads
        experiments[e] -= reads
    return True


@compiled
def _mark_hopeful(
    log_belief: np.ndarray,
    steps: np.ndarray,
    over: np.ndarray,
    bars: np.ndarray,
    horizon: int,
    ending: np.ndarray,
) -> None:
    """The lead over the runner-up is at least the confidence, so few need a closer look."""
    count, lowest = len(steps), np.inf
    for bar in bars:
        lowest = min(lowest, bar - SAME_CONFIDENCE)
    top, second = np.empty(count), np.empty(count)
    for e in range(count):
        top[e] = max(log_belief[0, e], log_belief[1, e])
        second[e] = min(log_belief[0, e], log_belief[1, e])
    for m in range(2, len(log_belief)):
        for e in range(count):
            second[e] = max(second[e], min(log_belief[m, e], top[e]))
            top[e] = max(top[e], log_belief[m, e])
    for e in range(count):
        ending[e] = ((top[e] - second[e] >= lowest) | (steps[e] >= horizon)) & ~over[e]


@compiled
def _confirm(
    which: np.ndarray,
    log_belief: np.ndarray,
    steps: np.ndarray,
    bars: np.ndarray,
    horizon: int,
    ending: np.ndarray,
) -> None:
    leaders, levels = _leading_among(log_belief, which)
    for k, e in enumerate(which):
        ending[e] = levels[k] >= bars[leaders[k]] - SAME_CONFIDENCE or steps[e] >= horizon


@compiled
def _leading_among(log_belief: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    beliefs = np.empty((len(log_belief), len(which)))
    for m in range(len(log_belief)):
        for k in range(len(which)):
            beliefs[m, k] = log_belief[m, which[k]]
    return leading(beliefs)


@compiled
def _restart(
    which: np.ndarray,
    log_belief: np.ndarray,
    steps: np.ndarray,
    spent: np.ndarray,
    truth: np.ndarray,
    over: np.ndarray,
    streams: np.ndarray,
    prior: np.ndarray,
) -> None:
    own = np.empty(len(which), np.uint64)
    for k, e in enumerate(which):
        own[k] = streams[e]
    drawn = draw(prior, own)
    for k, e in enumerate(which):
        streams[e], truth[e], steps[e], spent[e], over[e] = own[k], drawn[k], 0, 0.0, False
    for m in range(len(log_belief)):
        log_prior = math.log(prior[0, m])
        for e in which:
            log_belief[m, e] = log_prior


@compiled
def _settle(
    which: np.ndarray,
    log_belief: np.ndarray,
    steps: np.ndarray,
    spent: np.ndarray,
    truth: np.ndarray,
    over: np.ndarray,
    actions: np.ndarray,
    experiments: int,
    prices: np.ndarray,
    sampled: bool,
    rewards: np.ndarray,
    numbers: np.ndarray,
    costs: np.ndarray,
) -> np.ndarray:
    """End these episodes, and return their last actions.

    `prices` are the penalty, the price of ℵ, and the least confidence that is worth declaring.
    """
    declared, levels = _leading_among(log_belief, which)
    hypotheses = len(log_belief)
    for k, e in enumerate(which):
        if actions[e] >= experiments:
            declared[k] = actions[e] - experiments
        elif levels[k] < prices[2]:
            declared[k] = hypotheses
        if sampled and declared[k] != truth[e]:
            rewards[e] -= prices[1] if declared[k] == hypotheses else prices[0]
        numbers[0, e] = INCONCLUSIVE if declared[k] == hypotheses else declared[k]
        numbers[1, e], numbers[2, e], costs[e], over[e] = truth[e], steps[e], spent[e], True
        declared[k] += experiments
    return declared
