"""Rules for the sequential problem: one part selects experiments, and another says when to stop."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, number_between
from aht_gym.core.actions import action_count, best_declarations
from aht_gym.core.beliefs import SAME_CONFIDENCE, certain_confidence, class_log_belief, leading
from aht_gym.core.policy import Player, Policy, Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.game import solve_games

GO_ON = -1
"""In place of a declaration."""


@lru_cache(maxsize=64)
def rates(problem: SequentialProblem) -> np.ndarray:
    """[K]: the most confidence that a unit of cost buys in the long run, under each true class."""
    model = problem.model
    values = np.array([game.value for game in solve_games(problem)])
    return 1 / (model.prior_within_class @ (1 / values)) if model.has_classes else values


def shadow_penalty(problem: SequentialProblem) -> float:
    """The greatest penalty; or to first order, the one whose best test errs at `max_error`."""
    if problem.max_error is None:
        return problem.loss_scale
    if problem.asks_certainty:  # so high that the rarest hypothesis is worth every test
        tests = min(problem.model.shape[:2])
        return min(tests * max(problem.positive_costs) / problem.model.prior.min(), limits.PRICE)
    return float(problem.model.class_prior @ (1 / rates(problem))) / problem.max_error


def first_order_cutoffs(problem: SequentialProblem) -> np.ndarray:
    """[K]: Chernoff's confidence at which to stop, which nears the best as the penalty grows.

    A budget gives no reason to stop.
    """
    if problem.budget:
        return np.full(len(problem.model.labels), np.inf)
    if problem.asks_certainty:
        return np.full(len(problem.model.labels), certain_confidence(problem))
    if problem.model.has_zeros:  # past this, no test can save what it costs
        relative_penalty = shadow_penalty(problem) / min(problem.positive_costs)
        return np.full(len(problem.model.labels), math.log(relative_penalty))
    return np.log(shadow_penalty(problem) * rates(problem))


def cutoff_offsets(problem: SequentialProblem) -> np.ndarray:
    """[K], from 0 up: where confidence is cheaper a test goes on longer, until L·e^(−C) = 1/rate.

    Long-run rates mean nothing if experiments run out, or can rule a hypothesis out, so there
    the offsets are 0.
    """
    if problem.restricted or problem.model.has_zeros:
        return np.zeros(len(problem.model.labels))
    return np.log(rates(problem) / rates(problem).min())


class Stopping(Strategy):
    """`selector` picks experiments until the confidence reaches `cutoff` plus its class's offset.

    It also stops when no experiment is left, and never before a free one.
    """

    declares = True
    problem: SequentialProblem

    def __init__(self, problem: SequentialProblem, selector: Policy, cutoff: float = 0.0) -> None:
        super().__init__(problem)
        self._selector = selector
        self.cutoff = cutoff
        self._cutoffs = cutoff + cutoff_offsets(problem)
        self.markov = selector.markov
        self.threadsafe = selector.threadsafe
        self.needs_counts = selector.needs_counts
        self.built_in = selector.built_in
        self.reads_batch = selector.reads_batch
        self.slowness = selector.slowness

    @property
    def selector(self) -> Policy:
        return self._selector

    @property
    def details(self) -> dict[str, Any]:
        return self._selector.details | {"bar": self.cutoff}

    @property
    def proven_floor(self) -> dict[str, Any] | None:
        return self._selector.proven_floor

    def declarations(self, state: State) -> np.ndarray:
        """The action that ends each episode, or `GO_ON`."""
        best = best_declarations(self.problem, state.log_belief)
        sure = best.levels >= self._cutoffs[best.leaders] - SAME_CONFIDENCE
        return np.where(sure & ~free_test_left(self.problem, state), best.actions, GO_ON)

    def choose(self, state: State) -> np.ndarray:
        return self._joined(self._selector.choose(state), state)

    def player(self) -> Player:
        select = self._selector.player()
        return lambda state: self._joined(select(state), state)

    def _joined(self, choice: np.ndarray, state: State) -> np.ndarray:
        ends = self.declarations(state)
        if self.problem.restricted:
            stuck = none_left(self.problem, state) & (ends == GO_ON)
            beliefs = state.log_belief.compress(stuck, axis=1)
            ends[stuck] = best_declarations(self.problem, beliefs).actions
        if choice.ndim == 1:
            return np.where(ends == GO_ON, choice, ends)
        probabilities = np.zeros((len(ends), action_count(self.problem, decides=True)))
        probabilities[:, : choice.shape[1]] = choice
        ending = np.flatnonzero(ends != GO_ON)
        probabilities[ending] = 0.0
        probabilities[ending, ends[ending]] = 1.0
        return probabilities


def none_left(problem: BaseProblem, state: State) -> np.ndarray:
    """[n]: whether the cap, the limits on uses or the budget leave no experiment."""
    legal = transitions_of(problem).legal(state)
    capped = state.steps >= problem.horizon
    return capped if legal is None else capped | ~legal.any(axis=1)


def free_test_left(problem: SequentialProblem, state: State) -> np.ndarray:
    """[n]: whether an experiment that costs nothing can still be done."""
    if not problem.restricted or min(problem.costs) > 0:
        return np.zeros(len(state.steps), dtype=bool)
    first = transitions_of(problem).next_legal(state, 0 * state.steps, dearest=0.0)
    return (first < len(problem.costs)) & (state.steps < problem.horizon)


class EnvRule(Stopping):
    """The stop of an env with `decision="rule"`, which looks only after each reading."""

    def __init__(self, problem: SequentialProblem, selector: Policy, cutoffs: np.ndarray) -> None:
        super().__init__(problem, selector)
        self._cutoffs = cutoffs

    def declarations(self, state: State) -> np.ndarray:
        return np.where(state.steps > 0, super().declarations(state), GO_ON)


class AtPosterior(Stopping):
    """Declares the likeliest class once its posterior reaches `bound`, whatever the losses."""

    def __init__(self, problem: SequentialProblem, selector: Policy, bound: float) -> None:
        super().__init__(problem, selector, math.log(bound / (1 - bound)))

    def declarations(self, state: State) -> np.ndarray:
        model = self.problem.model
        leaders, levels = leading(class_log_belief(model, state.log_belief))
        return np.where(levels >= self.cutoff - SAME_CONFIDENCE, model.shape[1] + leaders, GO_ON)


class Wald(Stopping):
    """The sequential probability ratio test (SPRT), on the second hypothesis against the first."""

    def __init__(self, problem: SequentialProblem, selector: Policy, thresholds: Sequence[float]):
        super().__init__(problem, selector)
        if np.shape(thresholds) != (2,):
            raise InputError(f"The thresholds are two numbers, LOW and HIGH, not {thresholds!r}.")
        low = number_between("The lower threshold", thresholds[0], -np.inf)
        self.thresholds = low, number_between("The upper threshold", thresholds[1], low)
        self._given = thresholds

    @property
    def details(self) -> dict[str, Any]:
        return {"thresholds": self._given}

    def declarations(self, state: State) -> np.ndarray:
        model = self.problem.model
        low, high = self.thresholds
        classes = class_log_belief(model, state.log_belief)
        ratios = np.diff(classes - np.log(model.class_prior)[:, None], axis=0)[0]
        passed = [ratios <= low + SAME_CONFIDENCE, ratios >= high - SAME_CONFIDENCE]
        return np.select(passed, [model.shape[1], model.shape[1] + 1], GO_ON)
