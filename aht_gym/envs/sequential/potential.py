"""A guess at the cost still to come, which is the potential of the `shaped` reward.

It is the loss of stopping now or, if that is less, Wald's approximation: under each class, the
confidence still missing over the rate at which it is bought. Where experiments run out those
rates mean little, and the guess is the loss of stopping now.
"""

import numpy as np

from aht_gym._utils.compiling import compiled, quick_log, quick_sum, single_log
from aht_gym.core.beliefs import normalise
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.stopping_rules import first_order_cutoffs, rates

_COLUMNS = 1024  # worked on at once, to stay in the cache
_TINY = 1e-30  # keeps a mass within float32's normal numbers
_MANY_OUTCOMES = 16  # their costs then take most of a step, and float32's roundings average out


class CostToGo:
    """`problem` has the penalty that the env charges."""

    def __init__(self, problem: SequentialProblem) -> None:
        model = problem.model
        self._transitions = transitions_of(problem)
        self._likelihoods = None if model.fitted else np.array(model.likelihoods)
        real: type[np.floating] = np.float64
        if not model.fitted and model.shape[2] >= _MANY_OUTCOMES:
            real = np.float32
            blanks = (0, -model.shape[2] % 8)  # outcomes that never occur, to fill the last vector
            self._likelihoods = np.pad(model.likelihoods, ((0, 0), (0, 0), blanks)).astype(real)
        # The prices are rounded alike for the cost now and after, or their difference would drift.
        losses = np.array(problem.losses, real)
        bars = None
        if not problem.restricted:
            bars = np.array([first_order_cutoffs(problem), 1 / rates(problem)], real)
        self._prices = (losses, problem.even_losses, bars)
        self._class_of = np.array(model.class_of) if model.has_classes else None

    def __call__(self, beliefs: np.ndarray) -> np.ndarray:
        """[n], at these posteriors over the classes [K, n]."""
        return _costs_to_go(beliefs, *self._prices)

    def add_savings(
        self, state: State, readings: np.ndarray, scale: float, rewards: np.ndarray
    ) -> None:
        """Add `scale` times the cost now less its mean after the reading, where there is one."""
        prices = (self._class_of, *self._prices, scale)
        if self._likelihoods is not None:
            _add_savings(state.log_belief, self._likelihoods, readings, *prices, rewards)
            return
        for part, table, own in self._transitions.own_tables(state, readings):
            _add_savings(state.log_belief[:, part].copy(), table, own, *prices, rewards[part])


@compiled
def _costs_to_go(
    masses: np.ndarray, losses: np.ndarray, even_losses: bool, bars: np.ndarray | None
) -> np.ndarray:
    """The guess [n], in proportion to the classes' `masses` [K, n], and in their precision.

    They need not sum to 1. `bars` has each class's cutoff, and the cost of a nat. It is None where
    experiments run out.
    """
    classes, count = masses.shape
    real = masses.dtype.type
    top = np.empty(count, real)
    rest = np.empty(count, real)  # summed apart from the leader, so that it is not lost beside that
    least = np.empty(count, real)
    other = np.empty(count, real)
    for e in range(count):
        top[e] = rest[e] = 0.0
    for k in range(classes):
        for e in range(count):
            rest[e] += min(masses[k, e], top[e])
            top[e] = max(masses[k, e], top[e])
    if even_losses:
        penalty, price = real(losses[0, 1]), real(losses[0, classes])
        for e in range(count):
            least[e] = min(penalty * rest[e], price * (top[e] + rest[e]))
    else:
        for decision in range(classes + 1):
            for e in range(count):
                other[e] = 0.0
            for k in range(classes):
                loss = real(losses[k, decision])
                for e in range(count):
                    other[e] += loss * masses[k, e]
            for e in range(count):
                least[e] = min(least[e], other[e]) if decision else other[e]
    if bars is not None:
        for e in range(count):
            other[e] = 0.0
        for k in range(classes):
            cutoff, cost_of_a_nat = real(bars[0, k]), real(bars[1, k])
            for e in range(count):
                own = masses[k, e] + real(_TINY)
                rivals = top[e] - masses[k, e] + rest[e] + real(_TINY)
                if masses.itemsize == 4:
                    against = real(single_log(np.float32(rivals), np.float32(own)))
                else:
                    against = real(quick_log(rivals / own))
                missing = max(cutoff + against, real(0))
                other[e] += masses[k, e] * (missing + real(1)) * cost_of_a_nat
        for e in range(count):
            least[e] = min(least[e], other[e])
    return least


@compiled
def _add_savings(
    log_belief: np.ndarray,
    likelihoods: np.ndarray,
    experiments: np.ndarray,
    class_of: np.ndarray | None,
    losses: np.ndarray,
    even_losses: bool,
    bars: np.ndarray | None,
    scale: float,
    rewards: np.ndarray,
) -> None:
    """An outcome's probability times the cost after it is the cost of the products ρ(m)·p(y | m).

    In a block, each episode has a column for each outcome.
    """
    hypotheses, _, outcomes = likelihoods.shape
    real = likelihoods.dtype.type
    count = len(experiments)
    beliefs = np.empty(log_belief.shape)
    normalise(log_belief, beliefs, np.empty(count))
    classes = beliefs
    if class_of is not None:
        classes = np.zeros((len(losses), count))
        for m in range(hypotheses):
            for e in range(count):
                classes[class_of[m], e] += beliefs[m, e]
    now = _costs_to_go(classes, losses, even_losses, bars)
    block = max(_COLUMNS // outcomes, 1)
    for first in range(0, count, block):
        size = min(block, count - first)
        masses = np.zeros((len(losses), size * outcomes), real)
        for m in range(hypotheses):
            k = np.uint64(m if class_of is None else class_of[m])
            for e in range(size):
                belief = real(beliefs[m, np.uint64(first + e)] + _TINY)
                u = np.uint64(max(experiments[np.uint64(first + e)], 0))
                for y in range(outcomes):
                    masses[k, np.uint64(e * outcomes + y)] += belief * likelihoods[m, u, y]
        costs = _costs_to_go(masses, losses, even_losses, bars)
        for e in range(size):
            saved = now[first + e] - quick_sum(costs, e * outcomes, outcomes)
            rewards[first + e] += scale * saved if experiments[first + e] >= 0 else 0.0
