"""Rules for the sequential problem: one part selects experiments, and another says when to stop."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from aht_gym.engine.beliefs import SAME_CONFIDENCE, leading
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Player, Policy
from aht_gym.engine.stopping import GO_ON, SequentialPolicy, best_declarations
from aht_gym.errors import InputError, number_between
from aht_gym.sequential import SequentialProblem
from aht_gym.strategies.game import solve_games


@lru_cache(maxsize=64)
def rates(problem: SequentialProblem) -> np.ndarray:
    """[M]: the most confidence that a unit of cost buys in the long run, under each truth."""
    return np.array([game.value for game in solve_games(problem.fixed, problem.costs)])


def shadow_penalty(problem: SequentialProblem) -> float:
    """The penalty; or to first order, the one whose best test errs with chance `max_error`."""
    return problem.penalty or float(problem.model.prior @ (1 / rates(problem))) / (
        problem.max_error or 1
    )


def bar_offsets(problem: SequentialProblem) -> np.ndarray:
    """[M], from 0 up. Confidence that comes cheaper is worth more of: L·e^(−C) = 1/rate."""
    return np.log(rates(problem) / rates(problem).min())


class Stopping(SequentialPolicy):
    """`selector` picks experiments until the leader's confidence reaches `bar` plus its offset."""

    def __init__(self, task: SequentialProblem, selector: Policy, bar: float = 0.0) -> None:
        super().__init__(task)
        self.selector, self.bar, self._bars = selector, bar, bar + bar_offsets(task)
        self.markov, self.threadsafe = selector.markov, selector.threadsafe

    def declarations(self, state: State) -> np.ndarray:
        """The action that ends each episode, or `GO_ON`."""
        leaders, levels = leading(state.log_belief)
        sure = levels >= self._bars[leaders] - SAME_CONFIDENCE
        return np.where(sure, best_declarations(self.task, leaders, levels), GO_ON)

    def choose(self, state: State) -> np.ndarray:
        return self._joined(self.selector.choose(state), state)

    def player(self) -> Player:
        select = self.selector.player()
        return lambda state: self._joined(select(state), state)

    def _joined(self, choice: np.ndarray, state: State) -> np.ndarray:
        ends = self.declarations(state)
        if choice.ndim == 1:
            return np.where(ends == GO_ON, choice, ends)
        chances, ending = (
            np.zeros((len(ends), sum(self.task.model.shape[:2]) + 1)),
            np.flatnonzero(ends != GO_ON),
        )
        chances[:, : choice.shape[1]] = choice
        chances[ending], chances[ending, ends[ending]] = 0.0, 1.0
        return chances


class Wald(Stopping):
    """The SPRT: stop when the second's log-likelihood ratio to the first reaches a threshold."""

    def __init__(self, task: SequentialProblem, selector: Policy, thresholds: Sequence[float]):
        super().__init__(task, selector)
        if np.shape(thresholds) != (2,):
            raise InputError(f"The thresholds are two numbers, LOW and HIGH, not {thresholds!r}.")
        low = number_between("The lower threshold", thresholds[0], -np.inf)
        self.thresholds = low, number_between("The upper threshold", thresholds[1], low)

    def declarations(self, state: State) -> np.ndarray:
        model, (low, high) = self.task.model, self.thresholds
        ratios = np.diff(state.log_belief - np.log(model.prior)[:, None], axis=0)[0]
        passed = [ratios <= low + SAME_CONFIDENCE, ratios >= high - SAME_CONFIDENCE]
        return np.select(passed, [model.shape[1], model.shape[1] + 1], GO_ON)
