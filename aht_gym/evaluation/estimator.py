"""From the law of ΔC under a hypothesis to the chance of declaring it wrongly.

With h_θ = min(1, e^(θ−ΔC)), the error at ψ = 1 − ε is the greatest e^(−θ) (E h_θ − ε) over θ, and
the ε-quantile of ΔC attains it. docs/evaluation.md derives the interval from this.
"""

import math
from dataclasses import dataclass

import numpy as np

from aht_gym.engine.beliefs import SAME_CONFIDENCE
from aht_gym.evaluation.laws import Law

Z_95 = 1.959963984540054
DB = 10 / math.log(10)
"""Decibels in one nat."""


@dataclass(frozen=True)
class Estimate:
    """How one hypothesis fares. Errors are natural logarithms of φ.

    Attributes:
        log_error, log_interval, psi: With the threshold's atom split so that ψ = 1 − ε.
        plain_log_error, plain_psi: With the whole atom declared.
        influence: Each sampled episode's part in the error, over φ; None if exact.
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


def quantile_index(chances: np.ndarray, epsilon: float) -> int:
    """The highest atom with no more than ε of the chance below it."""
    below = np.searchsorted(np.cumsum(chances), epsilon * (1 + 1e-11), side="right")
    return min(int(below), len(chances) - 1)


def threshold_for(law: Law, epsilon: float) -> float:
    """The highest plain threshold with ψ ≥ 1 − ε."""
    values, chances = law.atoms()
    return float(values[quantile_index(chances, epsilon)])


def estimate(law: Law, epsilon: float, lowest: float = -math.inf) -> Estimate:
    """The best threshold test, among those with a threshold of at least `lowest`."""
    values, chances = law.atoms()
    k = quantile_index(chances, epsilon)
    if values[k] < lowest - SAME_CONFIDENCE:
        return held_at(lowest, law)
    threshold = float(values[k])
    tail = _log_tails(np.log(chances) - values)
    declared = max(float(chances[: k + 1].sum()) - epsilon, 1e-300)
    log_error = float(np.logaddexp(tail[k + 1], math.log(declared) - threshold))
    interval, influence = (log_error, log_error), None
    if law.sampled:
        low, high = _band(values, chances, tail, epsilon, len(law.values))
        interval = (min(low, log_error), max(high, log_error))
        shortfall = np.exp(np.minimum(threshold - law.values, 0.0))
        influence = (shortfall * math.exp(min(-threshold - log_error, 60))).astype(np.float32)
    psi = 1 - epsilon
    plain_psi = 1 - float(chances[:k].sum())
    return Estimate(
        threshold, True, psi, (psi, psi), log_error, interval, plain_psi, float(tail[k]), influence
    )


def count_interval(hits: float, trials: int) -> tuple[float, float]:
    """The Clopper–Pearson 95% interval for a counted chance."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, 0.025) if hits > 0 else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


def _log_tails(log_terms: np.ndarray) -> np.ndarray:
    """[n + 1]: the logarithm of the sum of the terms from each one on."""
    return np.append(np.logaddexp.accumulate(log_terms[::-1])[::-1], -np.inf)


def _band(
    values: np.ndarray, chances: np.ndarray, tail: np.ndarray, epsilon: float, episodes: int
) -> tuple[float, float]:
    """Put each end of a 95% band on E h_θ through the maximum over θ."""
    up_to = np.cumsum(chances)
    mean = up_to + np.exp(values + tail[1:])
    square = up_to + np.exp(2 * values + _log_tails(np.log(chances) - 2 * values)[1:])
    # Agresti and Coull's added observations, half at 0 and half at 1, stand for the unseen.
    added, total = Z_95**2 / 2, episodes + Z_95**2
    mean, square = (episodes * mean + added) / total, (episodes * square + added) / total
    half = Z_95 * np.sqrt(np.maximum(square - mean**2, 0.0) / total)
    with np.errstate(divide="ignore"):
        low, high = (
            float((np.log(np.maximum(end - epsilon, 0.0)) - values).max())
            for end in (mean - half, mean + half)
        )
    ceiling = math.log1p(-epsilon)  # what declaring blindly would get
    quantile_unseen = (added + Z_95 * math.sqrt(added)) / total > epsilon
    return low, ceiling if quantile_unseen else min(high, ceiling)


def held_at(threshold: float, law: Law) -> Estimate:
    """The test with a fixed threshold, which promises no particular ψ."""
    values, chances = law.atoms()
    passed = values >= threshold - SAME_CONFIDENCE
    psi = float(chances[passed].sum())
    log_error = float(_log_tails(np.log(chances[passed]) - values[passed])[0])
    interval, psi_interval, influence = (log_error, log_error), (psi, psi), None
    if law.sampled:
        episodes = len(law.values)
        psi_interval = count_interval(round(psi * episodes), episodes)
        influence = np.zeros(episodes, dtype=np.float32)
        if passed.any():
            declared = law.values >= threshold - SAME_CONFIDENCE
            influence[declared] = np.exp(-law.values[declared] - log_error)
            half = Z_95 * float(influence.std()) / math.sqrt(episodes)
            interval = (log_error - half, log_error + half)
        else:
            interval = (-math.inf, math.log(psi_interval[1]) - threshold)
    return Estimate(
        threshold, False, psi, psi_interval, log_error, interval, psi, log_error, influence
    )
