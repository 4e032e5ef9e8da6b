"""Draw outcomes where the error is, and evenly.

**Tilt.** Under truth i, outcome y is drawn with chance ∝ Σ_j ρ_j^s p_i(y)^(1−s) p_j(y)^s, over the
rivals j, and the episode's weight undoes that. The policy sees ordinary beliefs.

**Sort** (Array-RQMC). At each step the episodes of a block are ranked by Σ_j (ρ_j/ρ_i)^s, and are
dealt the points of a randomly shifted lattice in that order, with the outcomes ordered by harm.
The ranks depend on the past alone, so each episode keeps its law; only blocks are independent.

One episode in `UNTILTED` is drawn with no tilt, and all are weighed as draws from that mixture.
So no weight passes `UNTILTED`, whatever the policy does.
"""

import numpy as np

from aht_gym.engine.compiling import compiled, inlined, quick_exp, quick_log
from aht_gym.engine.dynamics import State, evidence_table, update
from aht_gym.engine.streams import following, uniform
from aht_gym.engine.worlds import Urn, note
from aht_gym.evaluation.sampled import check_step
from aht_gym.model import Model

UNTILTED = 16
_GOLDEN = 0.6180339887498949


class Tilt:
    """Draws outcomes under `truth`, with s = `strength`."""

    def __init__(self, model: Model, truth: int, strength: float) -> None:
        self.truth, self.strength = truth, strength
        ratios = model.log_likelihoods - model.log_likelihoods[truth]
        self._orders = np.argsort(ratios, axis=2, kind="stable").astype(np.int16)
        self._urn = None if model.urn is None else Urn(model)
        harms = np.exp(strength * ratios).reshape(len(ratios), -1)
        self._tables = (np.array(model.likelihoods[truth]), harms, evidence_table(model))

    def step(self, state: State, ratios: np.ndarray, sizes: np.ndarray, luck: np.ndarray) -> None:
        actions, tables, orders = state.experiment, self._tables, self._orders
        check_step(-int(actions.min() < 0 or actions.max() >= orders.shape[1]))
        if self._urn:
            chances, logs = self._urn.predict(state, actions)
            tables = (chances[self.truth], _harms(logs, self.truth, self.strength), logs)
        rows = np.arange(len(actions)) if self._urn else actions
        held = (state.log_belief, actions, rows, state.outcome, ratios, sizes, luck)
        _advance(*held, self.truth, self.strength, *tables, orders)
        if self._urn:
            note(state, actions, state.outcome)
        state.steps += 1


@compiled
def _harms(logs: np.ndarray, truth: int, strength: float) -> np.ndarray:
    harms = np.empty_like(logs)
    for m in range(len(logs)):
        for c in range(logs.shape[1]):
            harms[m, c] = quick_exp(strength * (logs[m, c] - logs[truth, c]))
    return harms


class TiltedBlocks:
    """Blocks of the given `sizes`, each with a stream of `luck`, played side by side."""

    def __init__(self, tilt: Tilt, sizes: np.ndarray, luck: np.ndarray) -> None:
        self._tilt, self._sizes, self._luck = tilt, sizes, luck
        self._ratios = np.ones(sizes.sum())  # of the true chance of the path to its tilted chance

    def step(self, state: State) -> None:
        self._tilt.step(state, self._ratios, self._sizes, self._luck)

    def weights(self) -> np.ndarray:
        plain = np.repeat(self._sizes // UNTILTED / self._sizes, self._sizes)
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (plain + (1 - plain) / self._ratios)


@compiled
def _advance(
    log_belief: np.ndarray,
    actions: np.ndarray,
    rows: np.ndarray,
    outcome: np.ndarray,
    ratios: np.ndarray,
    sizes: np.ndarray,
    luck: np.ndarray,
    truth: int,
    strength: float,
    chances: np.ndarray,
    harms: np.ndarray,
    evidence: np.ndarray,
    orders: np.ndarray,
) -> None:
    """One step of every block, in place. `actions` index `orders`, and `rows` the other tables."""
    outcomes, most, first = chances.shape[1], 0, 0
    for size in sizes:
        most = max(most, size)
    keys, points, harm = np.empty(most), np.empty(most), np.empty((outcomes, most))
    nearest, cells = np.empty(most, np.int64), np.empty(most, np.int64)
    for block in range(len(sizes)):
        size = sizes[block]
        part, plain = slice(first, first + size), size // UNTILTED
        chosen, seen, ratio = rows[part], outcome[part], ratios[part]
        _weigh(log_belief, first, chosen, truth, strength, harms, keys, nearest, harm)
        for group in (slice(0, plain), slice(plain, size)):
            luck[block] = following(luck[block])
            _deal(keys[group], uniform(luck[block]), points[group])
        if outcomes == 2:
            _pick_of_two(chosen, chances, harm, points, plain, seen, ratio)
        else:
            _pick(actions[part], chosen, chances, harm, orders, nearest, points, plain, seen, ratio)
        for e in range(size):
            cells[e] = chosen[e] * outcomes + seen[e]
        update(log_belief, first, evidence, cells[:size])
        first += size


@compiled
def _weigh(
    log_belief: np.ndarray,
    first: int,
    actions: np.ndarray,
    truth: int,
    strength: float,
    harms: np.ndarray,
    keys: np.ndarray,
    nearest: np.ndarray,
    harm: np.ndarray,
) -> None:
    """Fill in each episode's sort key, its nearest rival, and each outcome's harm [Y, n]."""
    size, outcomes = len(actions), len(harm)
    top, weights = np.empty(size), np.empty(size)
    for e in range(size):
        top[e], keys[e], nearest[e] = -np.inf, 0.0, 0
    for y in range(outcomes):
        for e in range(size):
            harm[y, e] = 0.0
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
                table, sums = harms[m, y:], harm[y]
                for e in range(size):
                    sums[e] += weights[e] * table[np.uint64(actions[e] * outcomes)]
    row = log_belief[truth, first : first + size]
    for e in range(size):
        keys[e] = strength * (top[e] - row[e]) + quick_log(keys[e])


@compiled
def _deal(keys: np.ndarray, shift: float, points: np.ndarray) -> None:
    """Give each episode the lattice point of its rank, which a counting sort finds near enough."""
    size, low, high = len(keys), np.inf, -np.inf
    for e in range(size):
        low, high = min(low, keys[e]), max(high, keys[e])
    scale = (size - 1) / max(high - low, 1e-12)
    buckets, ranks = np.empty(size, np.uint32), np.zeros(size + 1, np.uint32)
    for e in range(size):
        buckets[e] = np.int32((keys[e] - low) * scale)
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
    actions: np.ndarray,
    chances: np.ndarray,
    harm: np.ndarray,
    points: np.ndarray,
    plain: int,
    seen: np.ndarray,
    ratio: np.ndarray,
) -> None:
    """`_pick` for two outcomes, with no branch to mispredict."""
    ones = np.empty(len(actions))
    for e in range(len(actions)):
        ones[e] = chances[np.uint64(actions[e]), 1]
    for e in range(len(actions)):
        one, a, b = ones[e], harm[0, e], harm[1, e]
        total = (1 - one) * a + one * b
        cut = one if e < plain else one * b / total
        is_one = (points[e] < cut) if b < a else (1 - points[e] <= cut)
        seen[e] = is_one
        ratio[e] *= total / (b if is_one else a)


@inlined
def _pick(
    actions: np.ndarray,
    rows: np.ndarray,
    chances: np.ndarray,
    harm: np.ndarray,
    orders: np.ndarray,
    nearest: np.ndarray,
    points: np.ndarray,
    plain: int,
    seen: np.ndarray,
    ratio: np.ndarray,
) -> None:
    """The outcome at each point, the outcomes being in order of harm from the nearest rival."""
    outcomes = len(harm)
    for e in range(len(actions)):
        u, rival, total = np.uint64(rows[e]), np.uint64(nearest[e]), 0.0
        for y in range(outcomes):
            total += chances[u, y] * harm[y, e]
        left, picked = points[e] * (1.0 if e < plain else total), 0
        for k in range(outcomes):
            y = orders[rival, np.uint64(actions[e]), k]
            chance = chances[u, np.uint64(y)]
            picked = y if (left >= 0) & (chance > 0) else picked
            left -= chance * (1.0 if e < plain else harm[np.uint64(y), e])
        seen[e] = picked
        ratio[e] *= total / harm[np.uint64(picked), e]
