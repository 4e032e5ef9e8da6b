"""A guess at the cost still to come, which is the potential of the `shaped` reward.

It is the loss of stopping now or, if that is less, Wald's approximation: under each class, the
confidence still missing over the rate at which it is bought. Where experiments run out those
rates mean little, and the guess is the loss of stopping now.
"""

import numpy as np

from aht_gym._utils.compiling import block_size, compiled, quick_log, single_log
from aht_gym.core.beliefs import normalise
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import NOTHING, State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.stopping_rules import first_order_cutoffs, rates

_TINY = 1e-30  # keeps a ratio of masses within float32's normal numbers
_MANY_OUTCOMES = 16  # the logarithms then take most of a step, and their roundings average out


class CostToGo:
    """`problem` has the penalty that the env charges."""

    def __init__(self, problem: SequentialProblem) -> None:
        self._problem = problem
        self._class_of = np.array(problem.model.class_of)
        self._losses = np.array(problem.losses, float)
        self._even = problem.even_losses
        self._likelihoods = None if problem.model.fitted else np.array(problem.model.likelihoods)
        self._bars = None
        if not problem.restricted:
            self._bars = np.array([first_order_cutoffs(problem), 1 / rates(problem)])

    def __call__(self, beliefs: np.ndarray) -> np.ndarray:
        """[n], at these posteriors over the classes [K, n]."""
        return _costs_to_go(beliefs, self._losses, self._even, self._bars, False)

    def add_savings(
        self, state: State, readings: np.ndarray, scale: float, rewards: np.ndarray
    ) -> None:
        """Add `scale` times the cost now less its mean after the reading, where there is one."""
        likelihoods = self._likelihoods
        if likelihoods is None:  # in a fitted model, each episode has an experiment of its own
            likelihoods = transitions_of(self._problem).probabilities(state, readings.clip(min=0))
            readings = np.where(readings == NOTHING, NOTHING, np.arange(len(readings)))
        prices = (self._class_of, self._losses, self._even, self._bars, scale)
        _add_savings(state.log_belief, likelihoods, readings, *prices, rewards)


@compiled
def _costs_to_go(
    masses: np.ndarray, losses: np.ndarray, even_losses: bool, bars: np.ndarray | None, rough: bool
) -> np.ndarray:
    """The guess [n], in proportion to the classes' `masses` [K, n], which need not sum to 1.

    `bars` has each class's cutoff, and the cost of a nat. It is None where experiments run out.
    A `rough` guess takes its logarithms in float32.
    """
    classes, count = masses.shape
    top = np.empty(count)
    rest = np.empty(count)  # summed apart from the leader, so that it is not lost beside that
    least = np.empty(count)
    other = np.empty(count)
    for e in range(count):
        top[e] = rest[e] = 0.0
    for k in range(classes):
        for e in range(count):
            rest[e] += min(masses[k, e], top[e])
            top[e] = max(masses[k, e], top[e])
    if even_losses:
        penalty, price = losses[0, 1], losses[0, classes]
        for e in range(count):
            least[e] = min(penalty * rest[e], price * (top[e] + rest[e]))
    else:
        for decision in range(classes + 1):
            for e in range(count):
                other[e] = 0.0
            for k in range(classes):
                loss = losses[k, decision]
                for e in range(count):
                    other[e] += loss * masses[k, e]
            for e in range(count):
                least[e] = min(least[e], other[e]) if decision else other[e]
    if bars is not None:
        against = np.empty(count)  # the odds against a class, and then their logarithm
        for e in range(count):
            other[e] = 0.0
        for k in range(classes):
            cutoff, cost_of_a_nat = bars[0, k], bars[1, k]
            for e in range(count):
                rivals = top[e] - masses[k, e] + rest[e]
                against[e] = (rivals + _TINY) / (masses[k, e] + _TINY)
            if rough:
                for e in range(count):
                    against[e] = single_log(np.float32(against[e]))
            else:
                for e in range(count):
                    against[e] = quick_log(against[e])
            for e in range(count):
                missing = cutoff + against[e]
                other[e] += masses[k, e] * (max(missing, 0.0) + 1) * cost_of_a_nat
        for e in range(count):
            least[e] = min(least[e], other[e])
    return least


@compiled
def _add_savings(
    log_belief: np.ndarray,
    likelihoods: np.ndarray,
    experiments: np.ndarray,
    class_of: np.ndarray,
    losses: np.ndarray,
    even_losses: bool,
    bars: np.ndarray | None,
    scale: float,
    rewards: np.ndarray,
) -> None:
    """An outcome's probability times the cost after it is the cost of the products ρ(m)·p(y | m).

    In a block, each episode has a column for each outcome, and then one for now.
    """
    hypotheses, _, outcomes = likelihoods.shape
    width = outcomes + 1
    beliefs = np.empty(log_belief.shape)
    normalise(log_belief, beliefs, np.empty(len(experiments)))
    reading = np.empty(len(experiments), np.uint64)
    count = 0
    for e in range(len(experiments)):
        reading[count] = e
        count += experiments[e] >= 0
    block = block_size(len(losses) * width)
    for first in range(0, count, block):
        size = min(block, count - first)
        which = reading[first:]
        masses = np.empty((len(losses), size * width))
        for k in range(len(masses)):
            for column in range(size * width):
                masses[k, column] = 0.0
        for m in range(hypotheses):
            row = np.uint64(class_of[m])
            for e in range(size):
                belief = beliefs[m, which[e]]
                u = np.uint64(experiments[which[e]])
                for y in range(outcomes):
                    masses[row, np.uint64(e * width + y)] += belief * likelihoods[m, u, y]
                masses[row, np.uint64(e * width + outcomes)] += belief
        costs = _costs_to_go(masses, losses, even_losses, bars, outcomes >= _MANY_OUTCOMES)
        for e in range(size):
            saved = costs[np.uint64(e * width + outcomes)]
            for y in range(outcomes):
                saved -= costs[np.uint64(e * width + y)]
            rewards[which[e]] += scale * saved
