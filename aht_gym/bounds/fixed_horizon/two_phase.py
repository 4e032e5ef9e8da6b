"""A floor for the symmetric problem with many hypotheses: first find the truth, then confirm it.

With one threshold c for the posterior odds, c·γ ≥ Σ_i ρ₁(i) E_i min(1, c·(odds against i)) − ε.

*Confirming.* From step n on, tell the policy which i to defend, and let it put the rest on the
alternative of its choice at each step. The loss is concave in the alternatives' masses, so that
only lowers it, to a function f of i's posterior r at step n.

*Finding.* Let Q be the history's likelihood under a reference distribution for each experiment's
outcome. The posteriors sum to 1 and so does Q over histories, so for any κ ≥ 0 the sum above is at
least Σ_i ρ₁(i) E_i min_r [f(r) + κ r Q / (ρ₁(i) L_i)] − κ. That is an induction on log(L_i/Q)
alone, whose mean gain in a step is at most a channel's capacity, if the reference achieves that.
"""

import math

import numpy as np

from aht_gym._utils.compiling import compiled
from aht_gym._utils.progress import metered
from aht_gym.bounds.common.capacity import information_densities
from aht_gym.bounds.common.grid import Grid, back_up, rounding_margin
from aht_gym.bounds.fixed_horizon.induction import distinct
from aht_gym.core.problems.fixed_horizon import Problem

_MOST_PAIRS = 4e6  # M·M·U·Y
# The log-odds of r at which the inner minimum is bounded.
_ODDS = np.r_[-25:-6:0.1, -6:6:0.01, 6:25:0.1]


def two_phase_floor(problem: Problem, highest: float, work: float) -> float:
    """The floor's logarithm, for a threshold of at most `highest`; −∞ if it would cost too much."""
    from scipy.optimize import minimize

    model = problem.model
    horizon = problem.horizon
    if model.likelihoods.size * model.shape[0] > _MOST_PAIRS or horizon < 2:
        return -math.inf
    logs = model.log_likelihoods
    probabilities = model.likelihoods
    confirming = _distinct_steps(
        logs[:, None] - logs, np.broadcast_to(probabilities[:, None], (len(logs), *logs.shape))
    )
    finding = _distinct_steps(information_densities(model), probabilities)
    span = max(highest, 0) + 40
    count = min(int(0.3 * work / (horizon * confirming[1].size)), int(span / 0.004))
    if count < 4 * span or count * min(horizon, 200) > 5e7:
        return -math.inf
    grid = _line(-max(highest, 0) - 25, 15, count)
    loss = np.exp(np.minimum(-grid.axes[0], 0.0))
    layers = {}
    for step in metered("backward induction", range(horizon - 1, 0, -1)):
        loss = back_up(loss, grid, grid, *confirming)[0]
        if step % -(-horizon // 200) == 0:
            layers[step] = loss
    switches = np.array(sorted(layers))
    log_prior = np.log(model.prior)

    proven = [-math.inf]

    def floor_at(choice: np.ndarray, nodes: int) -> float:
        """The floor at a switch, log c and log κ; where there is none, a slope toward one."""
        switch = int(switches[np.abs(switches - choice[0]).argmin()])
        cutoff = min(max(choice[1], -span), span)
        price = math.exp(min(choice[2], 0))
        confirmed = grid.interpolate(layers[switch], np.append(_ODDS, np.inf)[:, None] - cutoff)
        line = _line(log_prior.min() - 12, 14, nodes)
        loss = _cheapest(
            confirmed, np.append(0.0, 1 / (1 + np.exp(-_ODDS))), price * np.exp(-line.axes[0])
        )
        for _ in range(switch):
            loss = back_up(loss, line, line, *finding)[0]
        mean = model.prior @ line.interpolate(loss, log_prior[:, None])
        excess = mean * rounding_margin(horizon, 2) - price - problem.epsilon
        if excess <= 0:
            return -1e3 - 10 * span + cutoff + 100 * excess
        proven.append(math.log(excess) - cutoff)
        return proven[-1]

    trial = int(np.clip(0.5 * work / (400 * horizon * finding[1].size / 2), 60, 500))
    starts = [
        np.array([share * horizon, (1 - share) * highest * part + 1, math.log(problem.epsilon / 2)])
        for share in (0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8)
        for part in (0.6, 0.8, 1.0, 1.3)
    ]
    best = max(starts, key=lambda choice: floor_at(choice, trial))
    for nodes, scale in ((trial, 1.0), (3 * trial, 0.4)):
        simplex = best + scale * np.vstack([np.zeros(3), np.diag([0.1 * horizon + 1, -2, 1])])
        options = {"initial_simplex": simplex, "maxfev": 90 * scale + 20}
        best = minimize(
            lambda x, n=nodes: -floor_at(x, n), best, method="Nelder-Mead", options=options
        ).x
    floor_at(best, 12 * trial)
    return min(max(proven), 0.0)


def _line(low: float, high: float, count: int) -> Grid:
    return Grid([np.append(np.linspace(low, high, count), np.inf)])


def _distinct_steps(moves: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct steps among all that any hypothesis can take, as `back_up` takes them."""
    outcomes = moves.shape[-1]
    return distinct(moves.reshape(-1, outcomes, 1), probabilities.reshape(-1, outcomes))[1:]


@compiled
def _cheapest(confirmed: np.ndarray, bottoms: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """For each price, a bound under min_r f(r) + price·r: f falls, and is given at each cell's top.

    The least of lines in the price is concave, as the induction needs.
    """
    least = np.full(len(prices), np.inf)
    for cell in range(len(bottoms)):
        for k in range(len(prices)):
            least[k] = min(least[k], confirmed[cell] + prices[k] * bottoms[cell])
    return least
