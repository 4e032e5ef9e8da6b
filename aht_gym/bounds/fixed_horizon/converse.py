"""The paper's converses: floors under the error, in dB."""

import math
from dataclasses import dataclass

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.bounds.common.pairs import greatest_total
from aht_gym.core.beliefs import alternatives_prior
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.simulation.exact import NEGLIGIBLE
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.error_results import total_log_error
from aht_gym.simulation.results.estimator import DB, count_interval
from aht_gym.strategies.divergences import log_likelihood_ratios, tilted_divergences
from aht_gym.strategies.game import solve_game, solve_games

_BEYOND_ANY = 1e9  # nats: only ruling an alternative out gives a greater divergence
_MOST_ATOMS = 2.7e5  # of the distribution of Z̄
_MOST_BRANCHES = 5.4e7  # over all its steps
_SAME_VALUE = 1e-9


@dataclass(frozen=True)
class StrongConverse:
    """The bound φ ≥ e^(−χ) (P[Z̄ + H(β*, ρ̃₁) ≤ χ] − ε), in dB.

    Attributes:
        paper_chi, paper_db: χ*, the 2ε-quantile, and the paper's ε·e^(−χ*).
        best_chi, best_db: At the χ that makes the bound highest.
        best_db_interval: Its 95% interval at that χ; of no width if the distribution is exact.
    """

    paper_chi: float
    paper_db: float
    best_chi: float
    best_db: float
    best_db_interval: tuple[float, float]


def error_exponent(problem: Problem) -> float:
    """The best rate at which the error can fall with N: D*(i) in P1, and the least D*(i) in P2.

    Args:
        problem: A problem with a fixed horizon.

    Returns:
        The rate, in nats a step. It is ∞ if every alternative can be ruled out.
    """
    return min(game.value for game in solve_games(problem, planning=False))


def weak_converse(problem: Problem, rates: list[float] | None = None) -> float:
    """φ(i) ≥ exp(−(N·J + log 2)/(1 − ε)), and in P2 the weighted sum of these.

    With the `rates` J of one policy, the floor is that policy's. Without, J is replaced by its
    bound D* + H(β*, ρ̃₁)/N, and the floor is every policy's.

    Args:
        problem: A problem with a fixed horizon.
        rates: J for each declarable hypothesis, from `confidence_rate`.

    Returns:
        The floor, in dB.
    """
    if rates is None and problem.model.has_classes:
        rates = [_class_divergence(problem, k) / problem.horizon for k in problem.declarable]
    elif rates is None:
        rates = [
            solve_game(problem.model, i).value + weighted_ratios(problem, i)[1] / problem.horizon
            for i in problem.declarable
        ]
    if np.shape(rates) != (len(problem.declarable),):
        raise InputError(
            f"Give {len(problem.declarable)} rates: one for each declarable hypothesis."
        )
    exponents = (problem.horizon * np.array(rates) + math.log(2)) / (1 - problem.epsilon)
    return DB * total_log_error(problem, -exponents)


def _class_divergence(problem: Problem, truth: int) -> float:
    """A bound on the divergence of a history's distribution under a class from that outside it.

    The divergence is convex, so it is at most its mean over the class's hypotheses. And the
    mixture outside is at least each alternative's own distribution times its share of that prior.
    """
    model = problem.model
    total = 0.0
    outside = model.class_of != truth
    log_shares = np.log(model.prior[outside] / model.prior[outside].sum())
    for i in np.flatnonzero(~outside):
        most = greatest_total(problem, tilted_divergences(model, int(i), 0.0)[outside])
        total += model.prior_within_class[truth, i] * (most - log_shares).min()
    return total if total < _BEYOND_ANY else math.inf


def universal_strong_converse(problem: Problem, target: int) -> StrongConverse | None:
    """For every policy. None unless Z̄ has the same distribution under every experiment."""
    if solve_game(problem.model, target).value == math.inf:
        return None
    moves, cross_entropy = weighted_ratios(problem, target)
    distribution = _policy_free_distribution(
        problem, moves, problem.model.likelihoods[target], cross_entropy
    )
    return strong_bound(distribution, problem.epsilon) if distribution else None


def weighted_ratios(problem: Problem, target: int) -> tuple[np.ndarray, float]:
    """The steps [U, Y] of Z̄, the β*-weighted log-likelihood ratio, and H(β*, ρ̃₁)."""
    beta = solve_game(problem.model, target).beta
    moves = np.tensordot(beta, log_likelihood_ratios(problem.model, target), axes=1)
    return moves, float(-np.delete(beta, target) @ np.log(alternatives_prior(problem, target)))


def _policy_free_distribution(
    problem: Problem, moves: np.ndarray, probabilities: np.ndarray, start: float
) -> Distribution | None:
    steps = (
        Distribution(m[c > 0], c[c > 0]).atoms() for m, c in zip(moves, probabilities, strict=True)
    )
    first = np.array(next(steps))
    for other in map(np.array, steps):
        if other.shape != first.shape or np.abs(other - first).max() > 1e-11:
            return None
    values = np.array([start])
    masses = np.ones(1)
    followed = 0
    for left in range(problem.horizon, 0, -1):  # convolve with one more step
        sums = np.add.outer(first[0], values).ravel()
        if followed + len(sums) * left > _MOST_BRANCHES or len(values) > _MOST_ATOMS:
            return None
        followed += len(sums)
        order = np.argsort(sums, kind="stable")  # quick, as it merges sorted runs
        firsts = np.flatnonzero(np.diff(sums[order], prepend=-np.inf) > _SAME_VALUE)
        masses = np.add.reduceat(np.outer(first[1], masses).ravel()[order], firsts)
        kept = masses > NEGLIGIBLE * problem.epsilon
        values = np.maximum.reduceat(sums[order], firsts)[kept]  # the greatest, which is safe
        masses = masses[kept]
    return Distribution(values, masses)


def strong_bound(distribution: Distribution, epsilon: float) -> StrongConverse:
    values, probabilities = distribution.atoms()
    up_to = np.cumsum(probabilities)

    def bound(chi: float | np.ndarray, probability: float | np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return DB * (np.log(np.maximum(probability - epsilon, 0.0)) - chi)

    paper = min(int(np.searchsorted(up_to, 2 * epsilon * (1 - 1e-12))), len(values) - 1)
    best = int(bound(values, up_to).argmax())
    ends = (up_to[best], up_to[best])
    if distribution.sampled:
        episodes = len(distribution.values)
        ends = count_interval(round(up_to[best] * episodes), episodes)
    low, high = bound(values[best], np.array(ends)).tolist()
    return StrongConverse(
        paper_chi=float(values[paper]),
        paper_db=float(bound(values[paper], min(2 * epsilon, 1.0))),
        best_chi=float(values[best]),
        best_db=float(bound(values[best], up_to[best])),
        best_db_interval=(low, high),
    )
