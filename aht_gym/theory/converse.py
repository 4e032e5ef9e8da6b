"""The paper's converses: floors under the error, in dB."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aht_gym.engine.beliefs import alternatives_prior
from aht_gym.errors import InputError
from aht_gym.evaluation import exact
from aht_gym.evaluation.estimator import DB, Z_95, count_interval
from aht_gym.evaluation.laws import Law, final_laws
from aht_gym.evaluation.request import Request
from aht_gym.evaluation.results import total_log_error
from aht_gym.interface.adapters import as_policy
from aht_gym.problem import Problem
from aht_gym.strategies.divergences import log_likelihood_ratios
from aht_gym.strategies.game import solve_game, solve_games


class Rate(NamedTuple):
    """A mean in nats a step, with its 95% interval."""

    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class StrongConverse:
    """The bound φ ≥ e^(−χ) (P[Z̄ + H(β*, ρ̃₁) ≤ χ] − ε), in dB.

    Attributes:
        paper_chi, paper_db: χ*, the 2ε-quantile, and the paper's ε·e^(−χ*).
        best_chi, best_db: At the χ that makes the bound highest.
        best_db_interval: Its 95% interval at that χ; of no width if the law is exact.
    """

    paper_chi: float
    paper_db: float
    best_chi: float
    best_db: float
    best_db_interval: tuple[float, float]


def error_exponent(problem: Problem) -> float:
    """The best rate at which the error can fall with N: D*(i) in P1, and the least D*(i) in P2."""
    return min(game.value for game in solve_games(problem))


def confidence_rate(
    problem: Problem, agent: Any, episodes: int | None = None, seed: int = 0, method: str = "auto"
) -> list[Rate]:
    """J = E_i[ΔC]/N under a policy, for each declarable hypothesis. Arguments as in `evaluate`."""
    policy = as_policy(problem, agent, assume_markov=method == "exact")
    rates = []
    for law in final_laws(problem, policy, Request(method, episodes, seed)):
        mean = law.mean() / problem.horizon
        half = Z_95 * law.deviation() / math.sqrt(len(law.values)) / problem.horizon * law.sampled
        rates.append(Rate(mean, (mean - half, mean + half)))
    return rates


def weak_converse(problem: Problem, rates: list[float] | None = None) -> float:
    """φ(i) ≥ exp(−(N·J + log 2)/(1 − ε)), and in P2 the weighted sum of these.

    With the `rates` J of one policy, the floor is that policy's. Without, J is replaced by its
    bound D* + H(β*, ρ̃₁)/N, and the floor is every policy's.
    """
    if rates is None:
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


def strong_converse(
    problem: Problem,
    agent: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    method: str = "auto",
) -> StrongConverse | None:
    """The strong converse for P1: for one policy, or with no `agent` for all.

    The second needs Z̄ to have the same law under every experiment, as on two-sensor, and that law
    to be within the exact budget. Otherwise the answer is None.
    """
    if (target := problem.target) is None:
        raise InputError("The strong converse is for one target, not for the symmetric problem.")
    moves, cross_entropy = weighted_ratios(problem, target)
    if agent is None:
        law = _policy_free_law(problem, moves, problem.model.likelihoods[target], cross_entropy)
        return _strong_bound(law, problem.epsilon) if law else None
    beta, log_prior = solve_game(problem.model, target).beta, np.log(problem.model.prior)

    def statistic(log_belief: np.ndarray, truth: int) -> np.ndarray:
        evidence = log_belief - log_prior[:, None]
        return beta @ (evidence[truth] - evidence) + cross_entropy

    policy = as_policy(problem, agent, assume_markov=method == "exact")
    laws = final_laws(problem, policy, Request(method, episodes, seed), statistic)
    return _strong_bound(laws[0], problem.epsilon)


def weighted_ratios(problem: Problem, target: int) -> tuple[np.ndarray, float]:
    """The steps [U, Y] of Z̄, the β*-weighted log-likelihood ratio, and H(β*, ρ̃₁)."""
    beta = solve_game(problem.model, target).beta
    moves = np.tensordot(beta, log_likelihood_ratios(problem.model, target), axes=1)
    return moves, float(-np.delete(beta, target) @ np.log(alternatives_prior(problem, target)))


def _policy_free_law(
    problem: Problem, moves: np.ndarray, chances: np.ndarray, start: float
) -> Law | None:
    steps = (Law(m[c > 0], c[c > 0]).atoms() for m, c in zip(moves, chances, strict=True))
    first = np.array(next(steps))
    for other in map(np.array, steps):
        if other.shape != first.shape or np.abs(other - first).max() > 1e-11:
            return None
    try:
        points, masses = exact.spread(
            np.array([0.0, start]),
            np.stack([np.zeros_like(first[0]), first[0]]),
            first[1:],
            lambda points, step: np.zeros(points.shape[1], dtype=np.int64),
            problem,
            exact.CHEAP,
        )
    except exact.OverBudget:
        return None
    return Law(points[1], masses)


def _strong_bound(law: Law, epsilon: float) -> StrongConverse:
    values, chances = law.atoms()
    up_to = np.cumsum(chances)

    def bound(chi: Any, chance: Any) -> Any:
        with np.errstate(divide="ignore"):
            return DB * (np.log(np.maximum(chance - epsilon, 0.0)) - chi)

    paper = min(int(np.searchsorted(up_to, 2 * epsilon * (1 - 1e-12))), len(values) - 1)
    best = int(bound(values, up_to).argmax())
    ends = (up_to[best], up_to[best])
    if law.sampled:
        ends = count_interval(round(up_to[best] * len(law.values)), len(law.values))
    low, high = bound(values[best], np.array(ends)).tolist()
    return StrongConverse(
        float(values[paper]),
        float(bound(values[paper], min(2 * epsilon, 1.0))),
        float(values[best]),
        float(bound(values[best], up_to[best])),
        (low, high),
    )
