"""Set a threshold or a stop on real episodes, with a margin for their noise."""

import math

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from aht_agents.learning.model_based.estimating import Episodes
from aht_agents.policies.table_policy import Arrays, Task, rule_on
from aht_agents.validation import episode_microseconds
from aht_gym._utils.errors import InputError
from aht_gym.core.actions import best_declarations, to_decisions
from aht_gym.core.mixtures import log_joint
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import make_transitions, transitions_of
from aht_gym.simulation.rollout import PlainOutcomes, rollout
from aht_gym.simulation.sampling.sources import confidence_gain

_RISK = 0.01  # the chance that noise makes a run break its constraint
_RESAMPLES = 40  # for each real episode, at most
_MICROSECONDS = 1.2e7  # for all the resampled episodes
_FEWEST = 1_000  # of those, for each label
_CUTOFFS = 400


def stricter(epsilon: float, variance: float, labels: int = 1) -> float:
    """The miss rate to aim at for each of so many labels, if its probit has this variance."""
    return ndtr(ndtri(epsilon) + ndtri(_RISK / labels) * math.sqrt(variance))


def thresholds(
    task: Task, learned: Problem, arrays: Arrays, episodes: Episodes, random: np.random.Generator
) -> np.ndarray:
    """For each declarable label, a quantile of ΔC that lies under the ε-quantile by a margin."""
    model = learned.model
    epsilon = learned.epsilon
    # n times the variance of the probit of a miss rate that is counted on n episodes:
    of_a_count = epsilon * (1 - epsilon) * 2 * math.pi * math.exp(ndtri(epsilon) ** 2)
    rule = rule_on(learned, arrays)
    counts = episodes.counts(task)
    found = []
    for k in learned.declarable:
        own = counts[episodes.truths == k]
        if task.mixed:
            beliefs, variance = log_joint(own, model.prior, model.likelihoods), 0.0
        else:
            beliefs, variance = _resampled(rule, k, own.sum(axis=0).reshape(task.shape), random)
        gains = np.sort(confidence_gain(learned)(beliefs, k))
        variance += of_a_count / max(len(gains), 1)
        misses = int(len(gains) * stricter(epsilon, variance, len(learned.declarable)))
        if not misses:
            raise InputError(
                f"The {own.shape[0]:,} episodes of {task.labels[k]!r} are too few to place its "
                f"threshold at ε = {epsilon:.4g}. Raise --steps."
            )
        found.append(gains[misses - 1])
    return np.array(found)


def _resampled(
    rule: Policy, label: int, readings: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The final log-beliefs of many episodes, drawn from a label's real `readings` [U, Y].

    Also the variance that the readings' noise gives the probit of a miss rate. If they would fill
    n of the rule's episodes it is at most 1/n, which at ε = 0.05 is under a quarter of a count's.
    """
    learned = rule.problem
    readings = readings + learned.model.likelihoods[label]  # which fills a row that has none
    totals = readings.sum(axis=1)
    affordable = _MICROSECONDS / episode_microseconds(learned) / len(learned.declarable)
    real = totals.sum() / learned.horizon
    count = int(max(np.clip(affordable, 2 * real, _RESAMPLES * real), _FEWEST))
    uses = np.zeros(len(totals))

    def watch(state: State, episodes: np.ndarray, spent: np.ndarray) -> None:
        uses[:] += np.bincount(state.experiment[state.steps > 0], minlength=len(uses)) / count

    streams = random.integers(2**64, size=count, dtype=np.uint64)
    transitions = make_transitions(learned, (readings / totals[:, None])[None])
    outcomes = PlainOutcomes(transitions, np.zeros(count, np.int64), streams)
    endings = rollout(learned, rule, outcomes, streams, watch=watch)
    return endings.log_belief, np.sum(uses**2 / totals) / learned.horizon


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
