"""Find where a selector should stop. One run to a high cutoff tries every lower one on its way."""

import math
from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled
from aht_gym._utils.threads import in_threads
from aht_gym.core.actions import best_declarations, least_worth_declaring
from aht_gym.core.beliefs import SAME_CONFIDENCE
from aht_gym.core.policy import Policy
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.streams import Purpose, episode_streams
from aht_gym.core.transitions import transitions_of
from aht_gym.simulation.rollout import Outcomes, PlainOutcomes, batch_size, rollout
from aht_gym.simulation.sampling.tilt_mixture import COMMON, TiltMixture
from aht_gym.simulation.scores.risk_score import default_episodes
from aht_gym.strategies.stopping_rules import (
    Stopping,
    cutoff_offsets,
    first_order_cutoffs,
    free_test_left,
    rates,
    shadow_penalty,
)

_SPACING = 0.02  # nats between the cutoffs that are tried
_ROOM = 3.0  # nats of further cutoffs to try, where some tests are cut short
_MARGIN = 0.99  # the share of max_error that tuning aims at
_STANDARD_ERRORS = 2.5  # by which an error must be under max_error, to count as safe
CERTAIN = 100.0  # a confidence past which no error can be told from 0


class Passages(NamedTuple):
    """For each cutoff on the confidence, the means at the moment when it is first reached.

    Attributes:
        costs: Of the readings.
        errors, squares: The posterior error probability, and its square. With uneven losses it is
            the expected loss, as a share of the greatest.
    """

    cutoffs: np.ndarray
    costs: np.ndarray
    errors: np.ndarray
    squares: np.ndarray

    def least_risk(self, problem: SequentialProblem) -> tuple[float, float]:
        """That risk, and its cutoff."""
        risks = self.costs * (problem.budget is None) + shadow_penalty(problem) * self.errors
        return float(risks.min()), float(self.cutoffs[risks.argmin()])


def _cutoffs_to_try(problem: SequentialProblem) -> np.ndarray:
    if problem.budget:  # a reading within the budget is free, so there is no reason to stop
        return np.array([CERTAIN])
    if problem.asks_certainty:
        return first_order_cutoffs(problem)[:1]
    if problem.max_error:
        # The cutoff for max_error itself is enough, unless other tests must make up for short ones.
        cut_short = (
            problem.horizon < problem.far_horizon or problem.restricted or problem.model.fitted
        )
        top = math.log(1 / problem.max_error - 1) + 2 * _SPACING + _ROOM * cut_short
    elif problem.restricted or problem.model.has_zeros:  # past this, no test saves what it costs
        top = max(math.log(problem.loss_scale / min(problem.positive_costs)), 0)
    else:
        top = max(math.log(shadow_penalty(problem) * rates(problem).min()), 0) + 0.7
    lowest = -math.log(len(problem.model.labels)) - cutoff_offsets(problem).max()
    return np.arange(top, min(lowest, top) - 0.1, -_SPACING)[::-1].copy()


def passages(
    problem: SequentialProblem,
    selector: Policy,
    key: tuple[int, ...],
    count: int,
    first: int = 0,
    tilted: bool = False,
) -> Passages:
    """From episodes `first` to `first + count` of the family `key`."""
    cutoffs = _cutoffs_to_try(problem)
    offsets = cutoff_offsets(problem)
    model = problem.model
    sums = np.zeros((4, len(cutoffs)))  # of w·cost, w·error, (w·error)² and the weights w
    passed = np.zeros(count, np.int64)
    policy = Stopping(problem, selector, cutoffs[-1])
    lowest = least_worth_declaring(problem)
    random = np.random.default_rng([*key, first])
    strata = (np.arange(count) + random.random()) / count
    truths = np.searchsorted(np.cumsum(model.prior)[:-1], strata)
    truths = truths if selector.built_in else random.permutation(truths)
    outcome_streams = episode_streams((*key, 0), first, count)
    action_streams = episode_streams((*key, 1), first, count)
    transitions = transitions_of(problem)
    numbers = np.arange(count)
    outcomes: Outcomes = PlainOutcomes(transitions, truths, outcome_streams)
    if tilted:
        outcomes = TiltMixture(transitions, model.class_of[truths], numbers, outcome_streams)

    def watch(state: State, episodes: np.ndarray, spent: np.ndarray) -> None:
        _, leaders, levels = best_declarations(problem, state.log_belief)
        reached = levels - offsets[leaders] + SAME_CONFIDENCE
        reached[free_test_left(problem, state)] = -np.inf
        own = outcomes.weights()
        weights = np.ones(len(levels)) if own is None else own
        levels = np.maximum(levels, lowest)
        _note_passages(cutoffs, sums, reached, levels, spent, weights, episodes, passed)

    ended = rollout(problem, policy, outcomes, action_streams, watch=watch)
    levels = np.maximum(best_declarations(problem, ended.log_belief).levels, lowest)
    past_all = np.full(count, np.inf)
    _note_passages(cutoffs, sums, past_all, levels, ended.spent, ended.weights, numbers, passed)
    costs, errors, squares = sums[:3] / sums[3]
    return Passages(cutoffs, costs, errors, squares)


def tuned(
    problem: SequentialProblem, selector: Policy, seed: int = 0, episodes: int | None = None
) -> Stopping:
    """With the cutoff of least risk, or the lowest that keeps to `max_error` with confidence.

    Its episodes are used in no report.
    """
    if problem.budget or problem.asks_certainty:  # there is only one to try
        return Stopping(problem, selector, float(_cutoffs_to_try(problem)[0]))
    usual = default_episodes(problem, selector.slowness) * len(problem.declarable) // 2
    episodes = episodes or min(usual, 100_000)
    batches = -(-episodes // batch_size(problem))
    size = episodes // batches

    def search(tilted: bool) -> tuple[float, float]:
        def run(batch: int) -> Passages:
            return passages(problem, selector, (seed, Purpose.TUNING), size, batch * size, tilted)

        parts = list((in_threads if selector.threadsafe else map)(run, range(batches)))
        costs, errors, squares = np.mean([part[1:] for part in parts], axis=0)
        found = Passages(parts[0].cutoffs, costs, errors, squares)
        cutoff = _best_cutoff(problem, found, episodes)
        return cutoff, float(found.errors[np.searchsorted(found.cutoffs, cutoff)])

    may_tilt = not selector.reads_batch
    surely_rare = may_tilt and (problem.max_error or 1) * episodes < COMMON
    cutoff, error = search(tilted=surely_rare)
    if may_tilt and not surely_rare and error * episodes < COMMON:
        cutoff, error = search(tilted=True)
    if problem.max_error and not may_tilt and error * episodes < COMMON:
        # The highest cutoff needs no sample to show that it is safe.
        cutoff = float(_cutoffs_to_try(problem)[-1])
    return Stopping(problem, selector, cutoff)


def _best_cutoff(problem: SequentialProblem, found: Passages, episodes: int) -> float:
    if problem.max_error is None:
        return found.least_risk(problem)[1]
    noise = np.sqrt(np.maximum(found.squares - found.errors**2, 0) / episodes)
    unsafe = found.errors + _STANDARD_ERRORS * noise > _MARGIN * problem.max_error
    return float(found.cutoffs[-1 if unsafe[-1] else np.flatnonzero(unsafe).max(initial=-1) + 1])


@compiled
def _note_passages(
    cutoffs: np.ndarray,
    sums: np.ndarray,
    reached: np.ndarray,
    levels: np.ndarray,
    spent: np.ndarray,
    weights: np.ndarray,
    episodes: np.ndarray,
    passed: np.ndarray,
) -> None:
    """Add each episode to the cutoffs that it has newly `reached`. `passed` counts those behind."""
    costs, errors, squares, totals = sums
    for e in range(len(episodes)):
        k = passed[episodes[e]]
        error = (
            1 / (1 + math.exp(levels[e])) if k < len(cutoffs) and reached[e] >= cutoffs[k] else 0.0
        )
        while k < len(cutoffs) and reached[e] >= cutoffs[k]:
            costs[k] += weights[e] * spent[e]
            errors[k] += weights[e] * error
            squares[k] += (weights[e] * error) ** 2
            totals[k] += weights[e]
            k += 1
        passed[episodes[e]] = k
