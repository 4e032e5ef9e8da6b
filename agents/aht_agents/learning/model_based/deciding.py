"""Set a threshold or a stop on real episodes, with a margin for their noise."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betaincinv, ndtr, ndtri

from aht_agents.learning.model_based.estimating import Episodes
from aht_agents.validation import episode_microseconds
from aht_gym._utils.errors import InputError
from aht_gym.core.actions import best_declarations, to_decisions
from aht_gym.core.beliefs import log_sum_exp, lowest_thresholds
from aht_gym.core.mixtures import log_joint
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.streams import Purpose, episode_streams
from aht_gym.core.transitions import transitions_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.distributions import Distribution, quantile_index
from aht_gym.simulation.results.replicates import Replicates
from aht_gym.simulation.rollout import PlainOutcomes, rollout
from aht_gym.simulation.sampling.sources import confidence_gain
from aht_gym.simulation.scores.error_score import tail_distributions

_RISK = 0.01  # about the chance that noise makes a run break its constraint
_FLATTERY = 7.0  # times the variance: the selection bias of a rule fitted to the same readings
_RESAMPLES = 3  # for each real episode, at most
_MICROSECONDS = 6e6  # for all the resampled episodes
_FEWEST = 512  # of those, for each label
_MOST = 32_000  # in all
_CUTOFFS = 400

Tails = Iterator[tuple[Distribution, float]]
"""For each declarable label: the distribution of ΔC, and the variance of its miss rate near ε."""


def stricter(epsilon: float, variance: float, labels: int = 1) -> float:
    """The miss rate to aim at for each of so many labels, if its probit has this variance."""
    noise = ndtri(_RISK / labels) * math.sqrt(variance)
    return ndtr(ndtri(epsilon) + noise - _FLATTERY * variance)


def counted_tails(learned: Problem, counts: csr_array, truths: np.ndarray) -> Tails:
    """From real episodes, which the table was not fitted to."""
    model = learned.model
    for k in learned.declarable:
        beliefs = log_joint(counts[truths == k], model.prior, model.likelihoods)
        gains = confidence_gain(learned)(beliefs, k)
        yield Distribution(gains), learned.epsilon * (1 - learned.epsilon) / max(len(gains), 1)


def resampled_tails(
    learned: Problem, rule: Policy, likely: np.ndarray, steps: int, seed: int
) -> Tails:
    """From new episodes, of readings drawn in the pooled shares that so many real `steps` gave.

    Importance sampling finds the tail. Plain episodes show, by their likelihood ratios, how the
    miss rate would move under each of the `likely` tables [T, K, U, Y].
    """
    real = steps / learned.horizon
    affordable = min(_MICROSECONDS / episode_microseconds(learned), _RESAMPLES * real, _MOST)
    count = int(max(affordable / len(learned.declarable), _FEWEST))
    request = Request("sampled", count, seed, purpose=Purpose.TRAINING)
    tails = cast(list[Replicates], tail_distributions(learned, rule, request))
    rule.needs_counts = True
    states: list[State] = []
    for k, tail in zip(learned.declarable, tails, strict=True):
        streams = episode_streams((seed, Purpose.CALIBRATION, k), 0, count // 2)
        outcomes = PlainOutcomes(transitions_of(learned), np.full(len(streams), k), streams)
        rollout(learned, rule, outcomes, streams, watch=lambda state, *_: states.append(state))
        gains = confidence_gain(learned)(states[-1].log_belief, k)
        missed = gains <= np.quantile(gains, learned.epsilon)
        counts = cast(np.ndarray, states[-1].seen)
        slopes = np.tensordot(missed - missed.mean(), counts, 1) / len(gains)
        moves = np.tensordot(np.log(likely[:, k]), slopes)
        under = tail.values < _quantile(tail, learned.epsilon)
        misses = np.bincount(tail.groups, tail.probabilities * under)
        yield tail, moves.var() + len(misses) * misses.var(ddof=1)


def thresholds(learned: Problem, tails: Tails) -> tuple[np.ndarray, float]:
    """For each declarable label, a quantile of ΔC that lies under the ε-quantile by a margin.

    Also the log of the error that the learned table expects, which serves only to rank rules.
    """
    epsilon = learned.epsilon
    found = []
    errors = []
    for k, (tail, variance) in zip(learned.declarable, tails, strict=True):
        of_the_probit = variance * 2 * math.pi * math.exp(ndtri(epsilon) ** 2)
        aim = stricter(epsilon, of_the_probit, len(learned.declarable))
        if aim * len(tail.values) < 1:
            raise InputError(
                f"The episodes of {learned.model.labels[k]!r} are too few to place its threshold "
                f"at ε = {epsilon:.4g}. Raise --steps, perhaps tenfold."
            )
        found.append(_quantile(tail, aim - 1 / len(tail.values)))
        if found[-1] < lowest_thresholds(learned)[k]:
            raise InputError("No threshold is sure of ψ = 1 − ε. Raise the horizon, ε or --steps.")
        gains, probabilities = tail.atoms()
        errors.append(log_sum_exp((np.log(probabilities) - gains)[gains >= found[-1]]))
    return np.array(found), float(log_sum_exp(np.array(errors)))


def _quantile(tail: Distribution, share: float) -> float:
    gains, probabilities = tail.atoms()
    return gains[quantile_index(probabilities, share)]


def stop(learned: SequentialProblem, highest: float, episodes: Episodes) -> float:
    """The cutoff of least counted risk, or the lowest that keeps to `max_error` with confidence.

    The episodes ran to the cutoff `highest`, and so tried every lower one on their way.
    """
    cutoffs = np.linspace(-math.log(len(learned.model.labels)), highest, _CUTOFFS)
    count = len(episodes.truths)
    starts = episodes.lengths.cumsum() - episodes.lengths
    state = transitions_of(learned).start(count)
    rows = np.arange(count)
    passed = np.zeros(count, np.int64)
    spent = np.zeros(count)
    changes = np.zeros(_CUTOFFS + 1)  # in the total loss, from each cutoff to the next
    for step in range(episodes.lengths.max() + 1):
        best = best_declarations(learned, state.log_belief)
        going_on = episodes.lengths[rows] > step
        reached = np.where(going_on, np.searchsorted(cutoffs, best.levels, "right"), _CUTOFFS)
        losses = learned.losses[episodes.truths[rows], to_decisions(learned, best.actions)]
        losses += spent[rows] if learned.penalty else 0
        np.add.at(changes, passed[rows], losses)
        passed[rows] = np.maximum(passed[rows], reached)
        np.add.at(changes, passed[rows], -losses)
        rows = rows[going_on]
        state = state.take(np.flatnonzero(going_on))
        done, seen = np.divmod(episodes.cells[starts[rows] + step], learned.model.shape[2])
        transitions_of(learned).update(state, done, seen)
        spent[rows] += np.take(learned.costs, done)
    totals = changes.cumsum()[:-1]
    if learned.max_error is None:
        return cutoffs[totals.argmin()]
    safe = betaincinv(totals + 1, count - totals, 1 - _RISK) <= learned.max_error
    if not safe[-1]:
        raise InputError(
            f"The {count:,} episodes that were left to place the stop had {totals[-1]:.0f} errors, "
            f"so cannot show an error under {learned.max_error:g}. Raise --steps, or the error "
            "or the readings that are allowed."
        )
    return cutoffs[np.flatnonzero(~safe).max(initial=-1) + 1]
