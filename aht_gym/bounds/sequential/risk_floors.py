"""Proven floors under the risk of every sequential policy.

With a `max_error` δ, the least cost is at least the least risk at any penalty L, less L·δ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aht_gym._utils import limits
from aht_gym.bounds.common.capacity import information_densities
from aht_gym.bounds.common.effort import WORK
from aht_gym.bounds.common.exact_optimum import METHOD, exact_optimum, gives_the_floor
from aht_gym.bounds.common.pairs import residual_loss
from aht_gym.bounds.sequential.budget_optimum import genie_aided_error, is_dense, least_error
from aht_gym.bounds.sequential.cost_partitioning import partition_floor
from aht_gym.bounds.sequential.huffman import certainty_floor, huffman_floor
from aht_gym.bounds.sequential.value_iteration import Values, iterate, suits_value_iteration
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.strategies.divergences import divergences
from aht_gym.strategies.game import solve_games
from aht_gym.strategies.stopping_rules import shadow_penalty

_HUFFMAN = "the Huffman code"
_ROUNDING = 1e-9  # of the terms' size, which is taken off


@dataclass(frozen=True)
class RiskBounds:
    """Floors under every policy's `risk`.

    Attributes:
        risk_floor, best: The highest of them, and the name of its method.
        divergence, information: The least cost of telling the truth from each alternative, and of
            removing the prior's entropy.
        value_iteration: Tight, for up to four hypotheses; None for more.
        known_table: The model is fitted, and these take its table for the truth.
        cost_partitioning: The sum of the optima of pairs of hypotheses, for any number of them.
        headroom: A guess, and no proof, at the share of `risk_floor` that more effort could add.
    """

    risk_floor: float
    best: str
    divergence: float = 0.0
    information: float = 0.0
    value_iteration: float | None = None
    known_table: bool = False
    cost_partitioning: float | None = None
    headroom: float = 0.0


def risk_bounds(problem: SequentialProblem, effort: float) -> RiskBounds:
    """Where a floor rests on a grid, more work is guessed to gain what the last of it did."""
    work = 2 * WORK * effort
    found = _find(problem, work)
    if found.value_iteration is None and found.cost_partitioning is None:
        return found
    if found.cost_partitioning == 0:  # the work did not reach every pair
        return replace(found, headroom=1.0)
    gain = abs(found.risk_floor - _find(problem, work / 8).risk_floor)
    return replace(found, headroom=gain / found.risk_floor if gain and found.risk_floor else 0.0)


def _find(problem: SequentialProblem, work: float) -> RiskBounds:
    if gives_the_floor(problem):
        return RiskBounds(exact_optimum(problem).floor, METHOD)
    if is_dense(problem):
        return RiskBounds(least_error(problem), METHOD)
    if problem.asks_certainty:
        return RiskBounds(certainty_floor(problem), _HUFFMAN)
    model = problem.model
    residual = 0.0 if problem.max_error else residual_loss(problem)
    floors = {"the loss that all the tests leave": residual}
    if problem.budget:
        floors["the optimum if one test's answer were free"] = genie_aided_error(problem)
    if suits_value_iteration(problem) and not problem.restricted:
        floors["value iteration"] = iterated_values(problem, work, work / 8).floor
    elif not (problem.budget or model.has_zeros):
        tries = 6 if problem.max_error else 1
        partitioned = partial(partition_floor, work=work / tries)
        floors["cost partitioning"] = _dual_floor(problem, partitioned, tries)
    if model.deterministic and not (model.has_classes or problem.budget):
        floors[_HUFFMAN] = _dual_floor(problem, huffman_floor)
    plain = problem.even_losses and not (problem.model.has_classes or problem.budget)
    if plain and min(problem.costs) > 0:
        if not model.has_zeros:  # or else a divergence is infinite, and so costs nothing
            floors["the cost of the divergence"] = _dual_floor(problem, _divergence_floor)
        floors["the cost of the information"] = _dual_floor(problem, _information_floor)
    best = max(floors, key=floors.__getitem__)
    return RiskBounds(
        risk_floor=floors[best],
        best=best,
        divergence=floors.get("the cost of the divergence", 0.0),
        information=floors.get("the cost of the information", 0.0),
        value_iteration=floors.get("value iteration"),
        cost_partitioning=floors.get("cost partitioning"),
    )


def _dual_floor(
    problem: SequentialProblem, floor: Callable[[SequentialProblem], float], tries: int = 25
) -> float:
    """`floor` is for a penalty. With a `max_error`, so many `tries` find the best penalty."""
    return _best_penalty(problem, floor, tries)[0] if problem.max_error else floor(problem)


def iterated_values(
    problem: SequentialProblem, work: float, trial_work: float, keep: bool = False
) -> Values:
    """With a `max_error`, trials find the penalty whose best test errs about that often."""
    if not problem.max_error:
        return iterate(problem, work, keep)
    _, penalty = _best_penalty(problem, lambda trial: iterate(trial, trial_work).floor, tries=7)
    charging = problem.charging(penalty)
    values = iterate(charging, work, keep)
    return replace(values, floor=max(values.floor - charging.loss_scale * problem.max_error, 0.0))


def _best_penalty(
    problem: SequentialProblem, floor: Callable[[SequentialProblem], float], tries: int
) -> tuple[float, float]:
    from scipy.optimize import minimize_scalar

    def loss(log_penalty: float) -> float:
        penalty = math.exp(log_penalty)
        return penalty * (problem.max_error or 0) - floor(problem.charging(penalty))

    guess = min(math.log(shadow_penalty(problem)), math.log(limits.PRICE) - 2)
    found = minimize_scalar(loss, bounds=(guess - 2, guess + 1.5), options={"maxiter": tries})
    return max(-float(found.fun), 0.0), math.exp(found.x)


def _divergence_floor(problem: SequentialProblem) -> float:
    """Under truth i, a unit of cost adds at most its rate R_i to Σ_j β_ij Z_ij, on average.

    So the risk is at least the mean of G(ρ) + the declaration's loss, at the last belief ρ, where
    G = Σ_ij w_ij ρ_i Z_ij and w_ij = β_ij/R_i. G is convex, so for each declaration a tangent lies
    under it, and the belief's mean is the prior. Any point of tangency gives a floor.
    """
    model = problem.model
    penalty = problem.loss_scale
    prior = model.prior
    count = model.shape[0]
    betas = np.array([game.beta for game in solve_games(problem)])
    rates = [(beta @ divergences(model, i) / problem.costs).max() for i, beta in enumerate(betas)]
    weights = betas / np.array(rates)[:, None]
    own = weights.sum(axis=1)
    best = 0.0
    others = 1 - np.eye(count)
    losses = np.vstack([penalty * others, np.full(count, problem.inconclusive or penalty)])
    for share in (0.0, *np.linspace(0.5, 1, 11), 0.99, 0.3):
        ratios = np.eye(count) if share else np.ones((count, count))  # ρ/ρ₁ at each one's tangent
        # Move to where each alternative's pull is this share of the penalty.
        for _ in range(4 if share else 0):
            pulled = (prior * ratios) @ weights / (prior * share * penalty)
            ratios = np.eye(count) + others * pulled.clip(penalty**-2 if penalty > 1 else 1, 1)
        z = np.log(np.vstack([ratios, np.ones(count)]))  # ℵ's tangent is at the prior
        masses = prior * np.exp(z)
        gains = own * (1 + z) - z @ weights.T
        pulls = masses @ weights / masses
        slopes = losses + gains - pulls - _ROUNDING * (losses + np.abs(gains) + pulls)
        best = max(best, float(prior @ slopes.min(axis=0)))
    return best


def _information_floor(problem: SequentialProblem) -> float:
    """A unit of cost lowers the belief's mean entropy by at most C, the best capacity for it."""
    model = problem.model
    penalty = problem.loss_scale
    count = problem.model.shape[0]
    information = (model.likelihoods * information_densities(model)).sum(axis=2)
    capacity = (information / problem.costs).max()
    # The least of the declaration's loss less entropy/C, over all beliefs.
    declaring = -math.log1p((count - 1) * math.exp(-penalty * capacity)) / capacity
    ending = min(declaring, (problem.inconclusive or penalty) - math.log(count) / capacity)
    entropy = -float(model.prior @ np.log(model.prior)) / capacity
    return max(float(entropy * (1 - _ROUNDING) + ending), 0.0)
