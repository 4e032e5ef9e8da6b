"""From the distribution of ΔC under a hypothesis to the probability of declaring it wrongly.

With h_θ = min(1, e^(θ−ΔC)), the error at ψ = 1 − ε is the greatest e^(−θ) (E h_θ − ε) over θ, and
the ε-quantile of ΔC attains it. docs/evaluation.md derives the interval from this.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from aht_gym.core.beliefs import SAME_CONFIDENCE, with_infinities
from aht_gym.simulation.results.distributions import Distribution, quantile_index
from aht_gym.simulation.results.replicates import GROUPS, Replicates

Interval = tuple[float, float]

Z_95 = 1.959963984540054
_T_95 = 2.0395134463964077  # Student's, for the 32 groups of `Replicates`
_ADDED = Z_95**2 / 2  # Agresti and Coull's observations at each end, which stand for the unseen
_UNSEEN = _ADDED + Z_95 * math.sqrt(_ADDED)  # so many episodes could be missing by accident
_FEWEST_NORMAL = 20
DB = 10 / math.log(10)
"""Decibels in one nat."""


@dataclass(frozen=True)
class Estimate:
    """How one hypothesis fares. Errors are natural logarithms of φ.

    Attributes:
        log_error, log_interval, psi: With the threshold's atom split so that ψ = 1 − ε.
        plain_log_error, plain_psi: With the whole atom declared.
        influence: Each independent episode's or group's part in the error, over φ; None if exact.
        bias: How much too high `log_error` may be from being a maximum over θ.
    """

    threshold: float
    feasible: bool
    psi: float
    psi_interval: tuple[float, float]
    log_error: float
    log_interval: tuple[float, float]
    plain_psi: float
    plain_log_error: float
    influence: np.ndarray | None
    bias: float = 0.0
    quantile_seen: bool = True


def threshold_for(distribution: Distribution, epsilon: float) -> float:
    """The highest plain threshold with ψ ≥ 1 − ε."""
    values, probabilities = distribution.atoms()
    return float(values[quantile_index(probabilities, epsilon)])


def estimate(distribution: Distribution, epsilon: float, lowest: float = -math.inf) -> Estimate:
    """The best threshold test, among those with a threshold of at least `lowest`."""
    values, probabilities = distribution.atoms()
    k = quantile_index(probabilities, epsilon)
    if values[k] < lowest - SAME_CONFIDENCE:
        # The threshold can go no lower. That is a failure only if the sample shows ψ to be short.
        held = held_at(lowest, distribution)
        low, high = held.psi_interval
        return replace(held, feasible=high >= 1 - epsilon and high - low < epsilon)
    threshold = float(values[k])
    tail = _log_tails(np.log(probabilities) - values)
    declared = max(float(probabilities[: k + 1].sum()) - epsilon, 1e-300)
    log_error = float(np.logaddexp(tail[k + 1], math.log(declared) - threshold))
    psi = 1 - epsilon
    found = Estimate(
        threshold=threshold,
        feasible=True,
        psi=psi,
        psi_interval=(psi, psi),
        log_error=log_error,
        log_interval=(log_error, log_error),
        plain_psi=1 - float(probabilities[:k].sum()),
        plain_log_error=float(tail[k]),
        influence=None,
    )
    if isinstance(distribution, Replicates):
        found = _with_group_interval(found, distribution, values, k, epsilon)
    elif distribution.sampled:
        low, high = _band(values, probabilities, tail, epsilon, len(distribution.values))
        shortfall = np.exp(np.minimum(threshold - distribution.values, 0.0))
        found = replace(
            found,
            log_interval=(low, high),
            influence=(shortfall * math.exp(min(-threshold - log_error, 60))).astype(np.float32),
            bias=((high - low) / (2 * Z_95)) ** 2,
            quantile_seen=(len(distribution.values) + 2 * _ADDED) * epsilon >= _UNSEEN,
        )
    else:
        return found
    low, high = found.log_interval
    ceiling = math.log1p(-epsilon)  # what declaring blindly would get
    log_error = min(found.log_error, ceiling)
    high = min(high, ceiling) if found.quantile_seen else ceiling
    return replace(
        found, log_error=log_error, log_interval=(min(low, log_error), max(high, log_error))
    )


def with_exact_zeros(found: Estimate, certain: float, episodes: int | None) -> Estimate:
    """An episode that rules out every alternative adds exactly 0 to the error.

    Args:
        certain: A threshold that only such episodes reach. It stands in for an infinite one.
        episodes: Of the sample, if it is one.
    """
    log_error, plain, low, high = with_infinities(
        np.array([found.log_error, found.plain_log_error, *found.log_interval])
    ).tolist()
    if episodes and high == -math.inf and found.threshold < certain:
        high = math.log(_UNSEEN / episodes) - found.threshold  # some uncertain ones may pass
    return replace(
        found,
        threshold=min(found.threshold, certain),
        log_error=log_error,
        plain_log_error=plain,
        log_interval=(low, high),
        bias=found.bias if math.isfinite(log_error) else 0.0,
    )


def effective_episodes(distribution: Replicates, epsilon: float) -> float:
    """How many equal episodes would carry as evenly the weight at and under the threshold."""
    under = distribution.values <= threshold_for(distribution, epsilon) + SAME_CONFIDENCE
    weight = distribution.probabilities[under].sum()
    return float(weight**2 / max(distribution.squares[under].sum(), 1e-300))


def _with_group_interval(
    found: Estimate, distribution: Replicates, atoms: np.ndarray, k: int, epsilon: float
) -> Estimate:
    """The band on E h_θ from the spread of the groups, and a jackknife for the maximum's bias."""
    steps = np.unique(np.geomspace(1, len(atoms), 60).round().astype(np.intp))
    thresholds = atoms[np.unique(np.clip(k + np.r_[-steps, 0, steps], 0, len(atoms) - 1))]
    losses = _group_losses(distribution, thresholds)
    grain = _grain(distribution, distribution.values <= found.threshold + SAME_CONFIDENCE)
    mean = losses.mean(axis=0)
    half = np.hypot(_T_95 * losses.std(axis=0, ddof=1) / math.sqrt(GROUPS), _ADDED * grain)
    low, high = (float(_best(thresholds, end, epsilon)) for end in (mean - half, mean + half))
    without_one = _best(thresholds, (GROUPS * mean - losses) / (GROUPS - 1), epsilon)
    bias = (GROUPS - 1) * float(np.expm1(np.minimum(without_one - found.log_error, 600)).mean())
    bias = min(max(bias, 0.0), max(found.log_error - low, 0.0) / 2, 1.0)
    at_threshold = losses[:, np.searchsorted(thresholds, found.threshold)]
    return replace(
        found,
        log_error=found.log_error - bias,
        log_interval=(low - bias, high),
        influence=at_threshold * math.exp(min(-found.threshold - found.log_error, 600)),
        bias=bias,
        quantile_seen=_UNSEEN * grain <= epsilon,
    )


def _group_losses(distribution: Replicates, thresholds: np.ndarray) -> np.ndarray:
    """[groups, K]: each group's estimate of E h_θ, at K rising thresholds."""
    count = len(thresholds)
    above = np.searchsorted(thresholds, distribution.values)  # how many thresholds a value is above
    damping = np.exp(np.minimum(thresholds[above - 1] - distribution.values, 0.0))
    cells = distribution.groups * (count + 1) + above
    whole, damped = (
        np.bincount(cells, terms, GROUPS * (count + 1)).reshape(GROUPS, -1)
        for terms in (distribution.probabilities, distribution.probabilities * damping)
    )
    gaps = thresholds - thresholds[:, None]
    carried = np.exp(np.where(gaps <= 0, gaps, -np.inf))
    return GROUPS * (whole.cumsum(axis=1)[:, :-1] + damped[:, 1:] @ carried)


def _grain(distribution: Replicates, which: np.ndarray) -> float:
    """The probability that one episode among `which` stands for, the heavier counting for more."""
    if not which.any():
        return 1 / distribution.count
    return float(distribution.squares[which].sum() / distribution.probabilities[which].sum())


def _best(thresholds: np.ndarray, losses: np.ndarray, epsilon: float) -> np.ndarray:
    """The logarithm of the greatest e^(−θ) (E h_θ − ε), along the last axis."""
    with np.errstate(divide="ignore"):
        return (np.log(np.maximum(losses - epsilon, 0.0)) - thresholds).max(axis=-1)


def count_interval(hits: float, trials: float, among: int = 1) -> tuple[float, float]:
    """The Clopper–Pearson 95% interval for a probability, or for the least `among` so many."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, 0.025) if hits > 0 else 0.0
    high = betaincinv(hits + 1, trials - hits, 1 - 0.025 / among) if hits < trials else 1.0
    return float(low), float(high)


def _log_tails(log_terms: np.ndarray) -> np.ndarray:
    """[n + 1]: the logarithm of the sum of the terms from each one on."""
    return np.append(np.logaddexp.accumulate(log_terms[::-1])[::-1], -np.inf)


def _band(
    values: np.ndarray, probabilities: np.ndarray, tail: np.ndarray, epsilon: float, episodes: int
) -> tuple[float, float]:
    """Put each end of a 95% band on E h_θ through the maximum over θ."""
    up_to = np.cumsum(probabilities)
    mean = up_to + np.exp(values + tail[1:])
    square = up_to + np.exp(2 * values + _log_tails(np.log(probabilities) - 2 * values)[1:])
    if episodes < _FEWEST_NORMAL:  # h lies in [0, 1], so it varies no more than a count does
        ends = np.array([count_interval(min(x, 1.0) * episodes, episodes) for x in mean]).T
        return float(_best(values, ends[0], epsilon)), float(_best(values, ends[1], epsilon))
    total = episodes + 2 * _ADDED
    mean = (episodes * mean + _ADDED) / total
    square = (episodes * square + _ADDED) / total
    half = Z_95 * np.sqrt(np.maximum(square - mean**2, 0.0) / total)
    return float(_best(values, mean - half, epsilon)), float(_best(values, mean + half, epsilon))


def held_at(threshold: float, distribution: Distribution) -> Estimate:
    """The test with a fixed threshold, which promises no particular ψ."""
    values, probabilities = distribution.atoms()
    passed = values >= threshold - SAME_CONFIDENCE
    psi = float(probabilities[passed].sum())
    log_error = float(_log_tails(np.log(probabilities[passed]) - values[passed])[0])
    half = 0.0
    psi_interval = (psi, psi)
    influence = None
    if isinstance(distribution, Replicates):
        psi, psi_interval, half, influence = _held_in_groups(threshold, distribution, log_error)
    elif distribution.sampled:
        episodes = len(distribution.values)
        psi_interval = count_interval(round(psi * episodes), episodes)
        influence = np.zeros(episodes, dtype=np.float32)
        declared = distribution.values >= threshold - SAME_CONFIDENCE
        influence[declared] = np.exp(-distribution.values[declared] - log_error)
        half = Z_95 * float(influence.std()) / math.sqrt(episodes)
    interval = (log_error - half, log_error + half)
    if distribution.sampled and not passed.any():
        interval = (-math.inf, math.log(psi_interval[1]) - threshold)
    return Estimate(
        threshold=threshold,
        feasible=False,
        psi=psi,
        psi_interval=psi_interval,
        log_error=log_error,
        log_interval=interval,
        plain_psi=psi,
        plain_log_error=log_error,
        influence=influence,
    )


def _held_in_groups(
    threshold: float, distribution: Replicates, log_error: float
) -> tuple[float, Interval, float, np.ndarray]:
    """ψ, its interval, the half-width of `log_error`'s, and each group's influence."""
    probabilities = distribution.probabilities
    passed = distribution.values >= threshold - SAME_CONFIDENCE

    def total(terms: np.ndarray, which: np.ndarray, grain: float) -> tuple[np.ndarray, float]:
        sums = GROUPS * np.bincount(distribution.groups[which], terms, GROUPS)
        return sums, math.hypot(_T_95 * sums.std(ddof=1) / math.sqrt(GROUPS), _ADDED * grain)

    missed, half = total(probabilities[~passed], ~passed, _grain(distribution, ~passed))
    psi = min(max(1 - float(missed.mean()), 0.0), 1.0) if passed.any() else 0.0
    psi_interval = (max(psi - half, 0.0), min(psi + half, 1.0))
    shares = np.exp(np.log(probabilities[passed]) - distribution.values[passed] - log_error)
    grain = float(distribution.squares[passed] @ (shares / probabilities[passed]) ** 2)
    influence, half = total(shares, passed, grain)
    return psi, psi_interval, half, influence
