"""Importance sampling by exponential tilting, with Array-RQMC, for a fixed horizon.

Under the true class i, outcome y is drawn with probability ∝ Σ_j ρ_j^s p_i(y)^(1−s) p_j(y)^s, over
the alternatives j, and the episode's importance weight undoes that. The policy sees ordinary
beliefs. One episode in `UNTILTED` is drawn with no tilt, and all are weighted as draws from that
mixture, so no weight passes `UNTILTED`, whatever the policy does.

Array-RQMC (randomised quasi-Monte Carlo) reduces the variance further. At each step, a block of
episodes is sorted by Σ_j (ρ_j/ρ_i)^s, and the k-th episode draws its outcome with the k-th point of
a randomly shifted lattice. The order depends on the past alone, so each episode keeps its
distribution, but only whole blocks are independent.
"""

from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined, quick_exp, quick_log
from aht_gym.core.bayes import update
from aht_gym.core.beliefs import class_log_belief
from aht_gym.core.models.model import INFINITE
from aht_gym.core.state import State
from aht_gym.core.streams import following, uniform
from aht_gym.core.transitions import Transitions
from aht_gym.simulation.rollout import Outcomes

UNTILTED = 16
RULING_OUT_NATS = 3.0  # the evidence that a tilt takes an impossible outcome to give
_DECIDED = -1e20  # a lower key has no alternative left, and must not stretch the sort's buckets
_GOLDEN = 0.6180339887498949  # the step of the lattice, which spreads any run of points evenly


class _Tables(NamedTuple):
    """One step's likelihoods. A row is an experiment, or an episode if they differ among those.

    Attributes:
        probabilities: [rows, Y], under the truth.
        factors: [K, rows·Y], (p_j/p_i)^s for each class j.
        evidence: [K, rows·Y], what each outcome adds to the log-belief.
        orders: [K, U, Y], each experiment's outcomes in rising order of how they favour j.
    """

    probabilities: np.ndarray
    factors: np.ndarray
    evidence: np.ndarray
    orders: np.ndarray
    truth: int
    strength: float


class _Episodes(NamedTuple):
    """Each one's experiment, row of the tables, outcome, and likelihood ratio to its tilt."""

    experiments: np.ndarray
    rows: np.ndarray
    outcomes: np.ndarray
    ratios: np.ndarray


class TiltedBlocks(Outcomes):
    """Blocks of the given `sizes`, side by side, each with one stream for its lattice's shifts."""

    def __init__(
        self,
        transitions: Transitions,
        truth: int,
        strength: float,
        sizes: np.ndarray,
        streams: np.ndarray,
    ) -> None:
        super().__init__(transitions)
        model = transitions.model
        self._sizes = sizes
        self._streams = streams
        self._ratios = np.ones(sizes.sum())
        self._varies = model.fitted or model.has_classes
        table = model.likelihoods
        if model.has_classes:
            table = np.tensordot(model.prior_within_class, table, axes=1)
        logs = np.log(np.where(table > 0, table, 1.0))
        if model.has_zeros:
            logs = np.where((table == 0) & model.possible, logs[truth] - RULING_OUT_NATS, logs)
        orders = np.argsort(logs - logs[truth], axis=2, kind="stable").astype(np.int16)
        factors = np.exp(strength * (logs - logs[truth])).reshape(len(logs), -1)
        self._tables = _Tables(
            probabilities=np.array(table[truth]),
            factors=factors,
            evidence=transitions.evidence,
            orders=orders,
            truth=truth,
            strength=float(strength),
        )

    def step(self, state: State, experiments: np.ndarray) -> None:
        transitions = self.transitions
        tables = self._tables
        rows = experiments
        if self._varies:
            probabilities = transitions.class_probabilities(state, experiments)
            logs = transitions.logarithms(probabilities)
            rows = np.arange(len(experiments))
            factors = _tilt_factors(logs, tables.truth, tables.strength)
            tables = tables._replace(
                probabilities=probabilities[tables.truth], factors=factors, evidence=logs
            )
        episodes = _Episodes(experiments, rows, np.empty_like(experiments), self._ratios)
        beliefs = class_log_belief(transitions.model, state.log_belief)
        _advance(beliefs, episodes, tables, self._sizes, self._streams)
        # With no classes, that has updated the state's own beliefs.
        finish = transitions.update if transitions.model.has_classes else transitions.count
        finish(state, experiments, episodes.outcomes)

    def weights(self) -> np.ndarray:
        plain = np.repeat(self._sizes // UNTILTED / self._sizes, self._sizes)
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (plain + (1 - plain) / self._ratios)


@compiled
def _tilt_factors(logs: np.ndarray, truth: int, strength: float) -> np.ndarray:
    factors = np.empty_like(logs)
    for m in range(len(logs)):
        for c in range(logs.shape[1]):
            ratio = logs[m, c] - logs[truth, c]
            ratio = ratio if abs(ratio) < INFINITE else -RULING_OUT_NATS
            factors[m, c] = quick_exp(strength * ratio)
    return factors


@compiled
def _advance(
    log_belief: np.ndarray,
    episodes: _Episodes,
    tables: _Tables,
    sizes: np.ndarray,
    streams: np.ndarray,
) -> None:
    """One step of every block, in place."""
    outcomes = tables.probabilities.shape[1]
    first = 0
    for k, size in enumerate(sizes):
        part = slice(first, first + size)
        plain = size // UNTILTED
        rows = episodes.rows[part]
        seen = episodes.outcomes[part]
        block = _Episodes(episodes.experiments[part], rows, seen, episodes.ratios[part])
        keys, nearest, tilt = _weigh(log_belief, first, rows, tables)
        points = np.empty(size)
        for group in (slice(0, plain), slice(plain, size)):
            streams[k] = following(streams[k])
            _assign_points(keys[group], uniform(streams[k]), points[group])
        if outcomes == 2:
            _pick_of_two(block, tables.probabilities, tilt, points, plain)
        else:
            _pick(block, tables, tilt, nearest, points, plain)
        update(log_belief, first, tables.evidence, rows * outcomes + seen)
        first += size


@compiled
def _weigh(
    log_belief: np.ndarray, first: int, rows: np.ndarray, tables: _Tables
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each episode's sort key and likeliest alternative, and the outcomes' tilts [Y, n]."""
    size = len(rows)
    outcomes = tables.probabilities.shape[1]
    truth = tables.truth
    strength = tables.strength
    top = np.full(size, -np.inf)
    weights = np.empty(size)
    keys = np.zeros(size)
    nearest = np.zeros(size, np.int64)
    tilt = np.zeros((outcomes, size))
    for m in range(len(log_belief)):
        if m != truth:
            row = log_belief[m, first : first + size]
            for e in range(size):
                nearest[e] = m if row[e] > top[e] else nearest[e]
                top[e] = max(top[e], row[e])
    for m in range(len(log_belief)):
        if m != truth:
            row = log_belief[m, first : first + size]
            for e in range(size):
                weights[e] = quick_exp(strength * (row[e] - top[e]))
                keys[e] += weights[e]
            for y in range(outcomes):
                factors = tables.factors[m, y:]
                sums = tilt[y]
                for e in range(size):
                    sums[e] += weights[e] * factors[np.uint64(rows[e] * outcomes)]
    row = log_belief[truth, first : first + size]
    for e in range(size):
        keys[e] = strength * (top[e] - row[e]) + quick_log(keys[e])
    return keys, nearest, tilt


@compiled
def _assign_points(keys: np.ndarray, shift: float, points: np.ndarray) -> None:
    """Give each episode the lattice point of its rank, which a counting sort finds near enough."""
    size = len(keys)
    low = np.inf
    high = -np.inf
    for e in range(size):
        low = min(low, keys[e] if keys[e] > _DECIDED else np.inf)
        high = max(high, keys[e])
    low = min(low, high)
    scale = (size - 1) / max(high - low, 1e-12)
    buckets = np.empty(size, np.uint32)
    ranks = np.zeros(size + 1, np.uint32)
    for e in range(size):
        buckets[e] = np.int32(max(keys[e] - low, 0.0) * scale)
    for e in range(size):
        ranks[buckets[e] + np.uint32(1)] += 1
    total = 0
    for k in range(size):
        total += ranks[k]
        ranks[k] = total
    for e in range(size):
        points[e] = ranks[buckets[e]]
        ranks[buckets[e]] += 1
    for e in range(size):
        point = shift + points[e] * _GOLDEN
        points[e] = point - np.floor(point)


@inlined
def _pick_of_two(
    block: _Episodes, probabilities: np.ndarray, tilt: np.ndarray, points: np.ndarray, plain: int
) -> None:
    """`_pick` for two outcomes, with no branch to mispredict."""
    _, actions, seen, ratio = block
    ones = np.empty(len(actions))
    for e in range(len(actions)):
        ones[e] = probabilities[np.uint64(actions[e]), 1]
    for e in range(len(actions)):
        one = ones[e]
        a = tilt[0, e]
        b = tilt[1, e]
        total = (1 - one) * a + one * b
        cut = one if e < plain else one * b / total
        is_one = (points[e] < cut) if b < a else (1 - points[e] <= cut)
        seen[e] = is_one
        ratio[e] *= total / (b if is_one else a)


@inlined
def _pick(
    block: _Episodes,
    tables: _Tables,
    tilt: np.ndarray,
    nearest: np.ndarray,
    points: np.ndarray,
    plain: int,
) -> None:
    """The outcome at each point, by inversion. The first `plain` episodes have no tilt."""
    actions, rows, seen, ratio = block
    probabilities = tables.probabilities
    orders = tables.orders
    outcomes = len(tilt)
    for e in range(len(actions)):
        u = np.uint64(rows[e])
        alternative = np.uint64(nearest[e])
        total = 0.0
        for y in range(outcomes):
            total += probabilities[u, y] * tilt[y, e]
        left = points[e] * (1.0 if e < plain else total)
        picked = 0
        for k in range(outcomes):
            y = orders[alternative, np.uint64(actions[e]), k]
            probability = probabilities[u, np.uint64(y)]
            picked = y if (left >= 0) & (probability > 0) else picked
            left -= probability * (1.0 if e < plain else tilt[np.uint64(y), e])
        seen[e] = picked
        ratio[e] *= total / tilt[np.uint64(picked), e]
