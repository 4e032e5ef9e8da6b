"""The floor itself: search for prices on coarse grids, and prove what they give on a fine one."""

import math
from typing import NamedTuple

import numpy as np

from aht_gym._utils.progress import metered
from aht_gym.bounds.fixed_horizon.occupancy.proof import DEPTH, least_loss
from aht_gym.bounds.fixed_horizon.occupancy.search import SCALINGS, PriceSearch
from aht_gym.bounds.fixed_horizon.occupancy.splits import Prices, Sides, sides_of
from aht_gym.core.problems.fixed_horizon import Problem


class _Stage(NamedTuple):
    """Of the search. Its grid is `fineness` times as fine as the first, and the softmin's
    `temperatures`, first and last, are in units of ε.
    """

    fineness: int
    sweeps: int
    temperatures: tuple[float, float]
    rate: float


_STAGES = (
    _Stage(1, 70, (0.04, 0.003), 0.15),
    _Stage(2, 20, (0.003, 0.001), 0.08),
    _Stage(4, 2, (0.001, 0.001), 0.05),
)
_PROOF = 8  # how much finer the proof's grid is
_FINEST = 0.16  # the least spacing of the first grid, in nats
_COARSEST = 0.5  # and the greatest
_SPAN = 5.0  # nats past the least likely hypothesis, to which κ is priced
_BIAS = 0.4  # nats a step, times the spacing squared, by which a grid understates the loss
_USUAL_GAIN = 2.0  # nats, over the two-phase floor
_CHOICE_WORK = 1.75
_STEP_WORK = 1e5  # in the units of `WORK`
_MOST_NUMBERS = 2e7  # in one table of moves, or of prices
_WIDEST = 300  # nats of the grid, so that no odds overflow


def occupancy_floor(problem: Problem, highest: float, work: float) -> tuple[float, float]:
    """The floor's logarithm, and a guess at where more `work` would take it.

    A floor that is already known has the logarithm −`highest`. This one is −∞ unless every
    experiment splits the hypotheses in two, and the work affords a fair grid.
    """
    sides = sides_of(problem.model)
    if sides is None:
        return -math.inf, -math.inf
    prior = problem.model.prior
    horizon = problem.horizon
    epsilon = problem.epsilon
    span = _SPAN - math.log(prior.min())
    log_threshold = highest + math.log(epsilon / 4) - 2
    depth = max(log_threshold + 2, 0) + DEPTH
    spacing = _affordable_spacing(sides, horizon, span, depth, work)
    if spacing > _COARSEST:
        return -math.inf, _USUAL_GAIN - highest
    shape = (horizon, len(sides.sizes), 2 * round(span / spacing) + 1)
    prices = Prices(np.zeros(shape), np.zeros(shape), spacing)
    search = None
    for fineness, sweeps, (hottest, coldest), rate in _STAGES:
        prices = prices.on_grid(spacing / fineness)
        search = PriceSearch(sides, prior, prices, depth, coarser=search)  # it changes the prices
        bias = _BIAS * horizon * (prices.spacing**2 - (spacing / _PROOF) ** 2)
        temperatures = np.geomspace(hottest, coldest, sweeps).tolist()
        for temperature in metered("occupancy programme", temperatures):
            found = search.sweep(log_threshold, temperature * epsilon, rate)
            # The floor is highest where the loss, less ε, equals its own slope in log c.
            loss = (found.dual + found.primal) / 2 if fineness == 1 else found.dual
            shortfall = (epsilon - loss) / max(found.slope, 1e-9) + 1 - bias
            log_threshold += float(np.clip(0.2 * shortfall, -0.3, 0.3)) * (fineness < 4)
    prices = prices.on_grid(spacing / _PROOF)
    excess = least_loss(sides, prior, log_threshold, prices) - epsilon
    floor = min(math.log(excess) - log_threshold, 0.0) if excess > 0 else -math.inf
    return floor, floor + _BIAS * horizon * (spacing**2 - _FINEST**2) / _PROOF


def _affordable_spacing(
    sides: Sides, horizon: int, span: float, depth: float, work: float
) -> float:
    """Of the first grid. Work and memory grow as the square of its fineness."""
    spare = work / horizon - _STEP_WORK * sum(stage.sweeps for stage in _STAGES)
    if spare <= 0 or span + depth > _WIDEST:
        return math.inf
    # A side of one hypothesis has few choices, so it costs little time.
    count = max(int(np.count_nonzero(sides.sizes > 1)), 0.1 * len(sides.sizes))
    sweeps = sum(stage.sweeps * stage.fineness**2 for stage in _STAGES)
    searching = (SCALINGS + 2) * sweeps * (2 * span) ** 2
    proving = (_PROOF * (span + depth + 5)) ** 2
    by_time = _CHOICE_WORK * count * sides.ratios.shape[1] * (searching + proving) / spare
    by_moves = sides.ratios.size * (2 * span * _STAGES[-1].fineness) ** 2 / _MOST_NUMBERS
    by_prices = horizon * len(sides.sizes) * 2 * span * _PROOF / _MOST_NUMBERS
    return max(math.sqrt(by_time), math.sqrt(by_moves), by_prices, _FINEST)
