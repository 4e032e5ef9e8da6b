"""The max-min game between the experimenter and the alternatives, and the tilt s_N."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from aht_gym._utils.errors import find
from aht_gym._utils.progress import metered
from aht_gym.core.models.model import Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.strategies.divergences import divergences, planning_divergences


@dataclass(frozen=True)
class Game:
    """The solution for one target.

    Attributes:
        value: D*, the best error exponent.
        alpha: α* [U], the max-min mix of experiments.
        beta: β* [M], the min-max mix of alternatives; 0 at the target, and in the rest of its
            class.
    """

    value: float
    alpha: np.ndarray
    beta: np.ndarray


def solve_game(model: Model, target: int | str = 0) -> Game:
    """Solve the game by linear programming.

    Where several mixes are optimal, the one of least Euclidean norm is returned. It is unique,
    and treats interchangeable experiments alike. Shares under 1e-8 are exactly 0.

    Alternatives that can be ruled out do not limit the exponent, and have no share in β*. If all
    can be, D* is ∞, and the mixes are those that ORS plays by.

    Args:
        model: The model.
        target: The hypothesis to confirm, by name or index.

    Returns:
        The `value` D*, and the optimal mixes `alpha` of experiments and `beta` of alternatives.
    """
    return _solve(model, find("hypothesis", target, model.hypotheses), None, planning=False)


def planning_game(model: Model, target: int) -> Game:
    """The game on `planning_divergences`, whose value is always finite."""
    return _solve(model, target, None, planning=model.has_zeros)


def solve_games(problem: BaseProblem, planning: bool = True) -> list[Game]:
    """One for each hypothesis that may be confirmed. Values are in nats for a unit of cost.

    A figure that is reported must come from the true games, and not from those for `planning`.
    """
    costs = None if set(problem.costs) == {1} else problem.positive_costs
    hypotheses = metered("solving the games", problem.confirmable)
    planning = planning and problem.model.has_zeros
    return [_solve(problem.model.mean, i, costs, planning=planning) for i in hypotheses]


def paper_tilt(problem: Problem) -> float:
    """s_N, the exponent that the paper's strategies put on the belief.

    Args:
        problem: A problem with a fixed horizon.

    Returns:
        s_N, between 0 and 1. On a table with zeros it is at most ½, and B is the largest finite
        log-likelihood ratio.
    """
    return tilt_for(problem.model, problem.horizon, problem.epsilon)


def tilt_for(model: Model, horizon: int, epsilon: float) -> float:
    model = model.mean
    spread = horizon * model.llr_bound**2
    tilt = math.sqrt(2 * math.log(model.shape[0] / epsilon) / spread) if spread else 1.0
    return min(tilt, 0.5 if model.has_zeros else 1.0)


@lru_cache(maxsize=2048)
def _solve(model: Model, target: int, costs: tuple[float, ...] | None, planning: bool) -> Game:
    from scipy.optimize import linprog

    others = model.class_of != model.class_of[target]
    table = (planning_divergences if planning else divergences)(model, target)
    others &= np.isfinite(table).all(axis=1)
    if not others.any():
        return replace(_solve(model, target, costs, planning=True), value=math.inf)
    payoff = table[others] / np.array(costs or 1.0)
    # In these units the value lies in [1/(M−1), 1], so the solver's tolerances are relative.
    unit = payoff.max(axis=1).min()
    scaled = np.minimum(payoff / unit, 1e9)
    rows, columns = scaled.shape
    solution = linprog(np.ones(columns), A_ub=-scaled, b_ub=-np.ones(rows), method="highs")
    if not solution.success:
        raise RuntimeError(f"The max-min game was not solved: {solution.message}")
    scaled = scaled * solution.fun
    alpha = solution.x / solution.fun
    beta = -solution.ineqlin.marginals / solution.fun
    best_experiments = beta @ scaled > 1 - 1e-9
    hardest_alternatives = scaled @ alpha < 1 + 1e-9
    alpha = _most_even(scaled, alpha, best_experiments)
    beta = _most_even(2 - scaled.T, beta, hardest_alternatives)
    if costs:  # from shares of the cost to shares of the readings
        alpha = alpha / costs / (alpha / costs).sum()
    beta = np.bincount(np.flatnonzero(others), beta, len(others))
    alpha.setflags(write=False)
    beta.setflags(write=False)
    return Game(float(unit / solution.fun), alpha, beta)


def _most_even(payoff: np.ndarray, vertex: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The least-norm mix x on the `usable` columns with payoff·x ≥ 1; `vertex` is one such mix."""
    from scipy.optimize import nnls

    rows = len(payoff)
    columns = int(usable.sum())
    mix = vertex
    if columns > np.count_nonzero(vertex > 1e-12):
        stiffness = 1e6
        system = np.block(
            [
                [stiffness * payoff[:, usable], -stiffness * np.eye(rows)],
                [np.full((1, columns), stiffness), np.zeros((1, rows))],
                [np.eye(columns), np.zeros((columns, rows))],
            ]
        )
        goal = np.concatenate([np.full(rows + 1, stiffness), np.zeros(columns)])
        even = np.zeros(len(vertex))
        even[usable] = nnls(system, goal, maxiter=50 * (rows + columns))[0][:columns]
        if (payoff @ even).min() > (1 - 1e-7) * even.sum():
            mix = even
    # A tiny share stays if it matters: one experiment can be 1e9 times as telling as another.
    mix = np.where(mix * np.maximum(payoff.max(axis=0), 1) < 1e-8, 0.0, mix)
    return mix / mix.sum()
