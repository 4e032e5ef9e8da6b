"""The floor for the symmetric problem, with all hypotheses defended at once.

For any λ ≥ 0, γ ≥ (the least mean loss) − ε Σ λ_i, where ℵ costs Σ_i λ_i L_i and declaring d costs
Σ_{i≠d} (λ_i + ρ₁(i)) L_i, in the final likelihoods L. Here λ_i = (1 − ρ₁(i)) e^(−θ_i). The least
loss is concave, rising and homogeneous in L. So each leading hypothesis has a chart, which holds
the loss for each unit of its own mass, as a function of the rivals' masses w ≤ 1 beside it.
"""

import math
from functools import lru_cache

import numpy as np

from aht_gym.engine.beliefs import log_sum_exp, prior_confidence
from aht_gym.engine.compiling import compiled
from aht_gym.engine.progress import Meter
from aht_gym.engine.threads import in_threads
from aht_gym.problem import Problem
from aht_gym.strategies.divergences import log_likelihood_ratios
from aht_gym.theory.axes import Axis
from aht_gym.theory.grid import UNDECIDED, Grid, back_up, neighbours, rounding_margin
from aht_gym.theory.solution import Induction, Solution

MOST_CHARTS = 5
_MOST_NODES = 4e7  # over all charts


class Charts(Induction):
    """`alike` says that no order of the hypotheses changes the problem, so one chart serves all."""

    reads_neighbours = False

    def __init__(self, problem: Problem, alike: bool = False) -> None:
        model, self.problem = problem.model, problem
        self._count = count = model.shape[0]
        self.axes = count - 1
        self._moves = [
            np.delete(log_likelihood_ratios(model, i), i, axis=0).transpose(1, 2, 0).copy()
            for i in range(count)
        ]
        self._chances = np.array(model.likelihoods)
        branches = np.count_nonzero(model.likelihoods[0]) + 2 * self.axes  # with the margins' share
        self._worked = 1 if alike else count
        self.cost = float(problem.horizon * self._worked * branches)

    def solve(self, thresholds: np.ndarray, work: float, meter: Meter, keep: bool) -> Solution:
        problem, log_prior = self.problem, np.log(self.problem.model.prior)
        bars = prior_confidence(problem) + thresholds  # λ_i / ρ₁(i) = e^(−bar)
        log_total = float(log_sum_exp(log_prior - bars))  # Σ λ, the unit of the loss
        moves = np.concatenate([x.transpose(2, 0, 1).reshape(-1, x.shape[1]) for x in self._moves])
        chances = np.concatenate([np.tile(x, (self.axes, 1)) for x in self._chances])
        axis = Axis(
            moves,
            chances,
            0.0,
            max(bars.mean(), 0) + 0.5,
            problem,
            1 + np.ptp(log_prior),
            from_zero=True,
        )
        room = self._room(work, _MOST_NODES / self._worked, self._worked, keep)
        count = max(int(room ** (1 / self.axes)), 4)
        solution = Solution(-math.inf, thresholds, 0.0)

        @lru_cache(maxsize=2)
        def grid_from(step: int) -> Grid:
            return Grid([axis.nodes(step, count, subdivide=True)] * self.axes)

        grid = grid_from(problem.horizon - problem.horizon % axis.hold)
        losses = [_final_loss(grid, i, -bars - log_total, -log_total) for i in range(self._worked)]
        for step in range(problem.horizon - 1, -1, -1):
            later, grid = grid, grid_from(step - step % axis.hold)
            losses, tables = self._step(np.array(losses), later, grid, keep)
            meter.add(work / problem.horizon)
            if keep:
                solution.grids.insert(0, grid)
                solution.tables.insert(0, tables)
        leader = int(log_prior.argmax())
        start = log_prior[leader] - np.delete(log_prior, leader)
        solution.loss = float(grid.interpolate(losses[leader], start[None])[0])
        solution.loss *= math.exp(log_prior[leader]) * rounding_margin(
            2 * problem.horizon, self.axes
        )
        if solution.loss > problem.epsilon:
            solution.log_floor = min(math.log(solution.loss - problem.epsilon) + log_total, 0.0)
        return solution

    def choose(self, solution: Solution, step: int, log_belief: np.ndarray) -> np.ndarray:
        leaders, picks = log_belief.argmax(axis=0), np.full(log_belief.shape[1], UNDECIDED)
        for i in np.unique(leaders).tolist():
            which = np.flatnonzero(leaders == i)
            beliefs = log_belief.take(which, axis=1)
            places = solution.grids[step].nearest(beliefs[i] - np.delete(beliefs, i, axis=0))
            picks[which] = solution.tables[step][i][places]
        return picks

    def _step(
        self, losses: np.ndarray, later: Grid, earlier: Grid, keep: bool
    ) -> tuple[list, list]:
        """Each chart first gains a margin, where a rival leads, read from that rival's chart."""
        nodes = later.axes[0]
        depth = min(int(np.searchsorted(nodes, self.problem.model.llr_bound)), len(nodes) - 2)
        leads = nodes[depth:0:-1].copy()
        wide = Grid([np.append(-leads, nodes)] * self.axes)
        line = Grid([nodes])
        lows, shares = neighbours(line, Grid(wide.axes[:1]), leads.reshape(-1, 1, 1))

        def chart(i: int) -> tuple[np.ndarray, np.ndarray]:
            widened = _widen(
                losses, self.axes, i, len(nodes), np.exp(np.minimum(leads, 300)), lows, shares
            )
            return back_up(
                widened, wide, earlier, self._moves[i], self._chances[i], keep, self._worked == 1
            )

        charts = range(self._worked)
        done = list(
            in_threads(chart, charts, blas=False) if later.size > 4000 else map(chart, charts)
        )
        return [x[0] for x in done], [x[1] for x in done]


def _final_loss(grid: Grid, leader: int, log_misses: np.ndarray, log_wrong: float) -> np.ndarray:
    """The least of ℵ and every declaration. A mass costs e^log_misses[i] if i is not declared."""
    masses = [-x for x in grid.axes]
    masses.insert(leader, np.zeros(1))

    def cost(log_prices: np.ndarray) -> np.ndarray:
        return grid.total(
            [np.exp(np.minimum(m + p, 300)) for m, p in zip(masses, log_prices, strict=True)]
        )

    least, declaring = cost(log_misses), np.logaddexp(log_misses, log_wrong)
    for declared in range(len(masses)):
        np.minimum(
            least, cost(np.where(np.arange(len(masses)) == declared, -np.inf, declaring)), out=least
        )
    return least


@compiled
def _widen(
    losses: np.ndarray,
    axes: int,
    chart: int,
    size: int,
    scales: np.ndarray,
    lows: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """One chart, on axes that have `len(scales)` more nodes under 0, mirroring those above it."""
    depth = len(scales)
    width = size + depth
    wide, digits = np.empty(width**axes), np.zeros(axes, np.int64)
    places, weights = np.empty(1 << axes, np.int64), np.empty(1 << axes)
    for row in range(width ** (axes - 1)):
        rest, inner, inside = row, 0, True
        for a in range(axes - 2, -1, -1):
            digits[a], rest = rest % width, rest // width
        for a in range(axes - 1):
            inner, inside = inner * size + digits[a] - depth, inside and digits[a] >= depth
        for last in range(depth if inside else width):
            digits[axes - 1], ahead = last, 0
            for a in range(axes):
                ahead = a if digits[a] < digits[ahead] else ahead
            leader, lead = ahead + (ahead >= chart), digits[ahead]
            places[0], weights[0], corners = 0, scales[lead], 1
            for m in range(axes + 1):
                if m == leader:
                    continue
                low, share = depth - lead, 1.0
                if m != chart:
                    digit = digits[m - (m > chart)]
                    low, share = np.int64(lows[lead, 0, 0, digit]), shares[lead, 0, 0, digit]
                for c in range(corners):
                    places[c] = places[c] * size + low + (share == 0)
                if 0 < share < 1:
                    for c in range(corners):
                        places[corners + c], weights[corners + c] = (
                            places[c] + 1,
                            weights[c] * (1 - share),
                        )
                        weights[c] *= share
                    corners *= 2
            total = 0.0
            for c in range(corners):
                total += weights[c] * losses[leader % len(losses), places[c]]
            wide[row * width + last] = total
        for k in range(size if inside else 0):
            wide[row * width + depth + k] = losses[chart, inner * size + k]
    return wide
