"""Spend a budget of work on the highest floor: which relaxation, and at which thresholds.

Every solution on the way is a valid floor, so nothing here bears on the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from aht_gym._utils.progress import Meter
from aht_gym.bounds.fixed_horizon.solution import Induction, Solution

_SETTLED = 1e-4  # nats: a finer grid that would gain less is not tried
_FEWEST_NODES = 9  # on an axis, for a trial to say anything


@dataclass
class Found:
    """`headroom` is a guess at what unlimited work would add to the floor, in nats."""

    induction: Induction
    solution: Solution
    headroom: float


class Search:
    def __init__(self, work: float) -> None:
        self._work = work
        self._meter = Meter("backward induction", work)
        self._slope = 0.3  # of the loss's logarithm in θ, as last measured

    def best_of(self, inductions: Sequence[Induction], thresholds: np.ndarray) -> Found:
        """Try each on two coarse grids, and refine the one that promises most."""
        if len(inductions) == 1:
            return self.refine(inductions[0], thresholds)
        trial = 0.22 * self._work / len(inductions)
        final = 0.5 * self._work
        tried: list[tuple[float, Found]] = []
        for induction in inductions:
            if tried and (trial / 5 / induction.cost) ** (1 / induction.axes) < _FEWEST_NODES:
                continue
            coarse = self.locate(induction, thresholds, trial / 5, tries=3)
            fine = self.locate(induction, coarse.thresholds, trial, tries=1)
            left = _still_to_gain(induction, coarse, fine, 5)
            gain = left * (1 - (final / trial) ** (-2 / induction.axes))
            promise = fine.log_floor + 0.9 * gain if math.isfinite(left) else fine.log_floor
            tried.append((promise, Found(induction, fine, left)))
        chosen = max(tried, key=lambda x: x[0])[1]
        refined = self.refine(chosen.induction, chosen.solution.thresholds, share=0.62)
        best = max([refined, *(found for _, found in tried)], key=lambda x: x.solution.log_floor)
        reachable = [
            x.solution.log_floor + x.headroom for _, x in tried if math.isfinite(x.headroom)
        ]
        to_gain = max(reachable, default=-np.inf) - best.solution.log_floor
        best.headroom = max(refined.headroom, to_gain / 2)
        if len(tried) < len(inductions):  # more work would try the rest
            best.headroom = math.inf
        return best

    def refine(
        self, induction: Induction, thresholds: np.ndarray, share: float = 1.0, keep: bool = False
    ) -> Found:
        """Finer and finer grids, each at the thresholds that the last suggests."""
        work = share * self._work
        searched = not induction.reads_neighbours
        levels = [0.006, 0.05, 0.7] if searched else [0.012, 0.1, 0.8]
        if levels[0] * work < induction.cost * 2 * _FEWEST_NODES**induction.axes:
            del levels[0]  # so coarse a grid would only mislead
        previous = self.locate(induction, thresholds, levels[0] * work, 4 + 2 * (len(levels) > 2))
        if searched and len(levels) > 2 and len(thresholds) > 1:
            previous = self._balance(induction, previous, levels[0] * work)
        # Blur flatters the policy, so a coarse grid's threshold is too high.
        excess = float((previous.thresholds - thresholds).mean())
        left = max(excess - 0.5, 0.0)
        for coarse, level in pairwise(levels):
            finer = 1 - (level / coarse) ** (-2 / induction.axes)
            thresholds = previous.thresholds - 0.7 * finer * (left if math.isfinite(left) else 0)
            tries = 1 if level == levels[-1] else 3
            solution = self.locate(induction, thresholds, level * work, tries, keep)
            if solution.log_floor == -math.inf:
                solution = self.locate(induction, previous.thresholds, level * work, 2, keep)
            if solution.on_lattice:
                solution = self._on_lattice(induction, solution, level * work, keep)
                return Found(induction, solution, headroom=0)
            left = _still_to_gain(induction, previous, solution, level / coarse)
            if keep or solution.log_floor > previous.log_floor:
                previous = solution
            if left < _SETTLED:
                break
        return Found(induction, previous, left)

    def _solve(
        self, induction: Induction, thresholds: np.ndarray, work: float, keep: bool
    ) -> Solution:
        return induction.solve(thresholds, work, self._meter, keep)

    def locate(
        self,
        induction: Induction,
        thresholds: np.ndarray,
        work: float,
        tries: int = 6,
        keep: bool = False,
    ) -> Solution:
        """Move the thresholds together toward the floor's best.

        Where the loss grows as e^(kθ), that is where it is ε/(1 − k).
        """
        epsilon = induction.problem.epsilon
        solutions = []
        last = None
        low = -np.inf
        high = np.inf
        for attempt in range(tries):
            solution = self._solve(induction, thresholds, work, keep)
            solutions.append(solution)
            here = float(thresholds.mean())
            moved = float((solution.thresholds - thresholds).mean())
            view = induction.slack
            level = math.log(max(solution.loss, 1e-300) / epsilon)
            best_in_view = solution.log_floor > -math.inf and abs(moved) < 0.95 * view
            if induction.reads_neighbours and best_in_view:
                break
            if last is not None:
                self._slope = min(max((level - last[1]) / (here - last[0]), 0.01), 0.9)
            move = (-math.log1p(-self._slope) - level) / self._slope
            move = min(max(move, -3 * view * 2**attempt), 3 * view * 2**attempt)
            if abs(move) < 0.06:
                break
            low, high = (here, high) if move > 0 else (low, here)
            move = move if low < here + move < high else (low + high) / 2 - here
            last = (here, level)
            thresholds = thresholds + move
        best = max(reversed(solutions), key=lambda x: x.log_floor)
        if best.log_floor == -math.inf and not keep:
            best.thresholds = thresholds
        return best

    def _balance(self, induction: Induction, start: Solution, work: float) -> Solution:
        """Move the thresholds apart. Where solving is cheap, there are many more tries."""
        from scipy.optimize import minimize

        if start.log_floor == -math.inf:
            return start
        count = len(start.thresholds)
        best = start
        small = min(work, induction.cost * 40**induction.axes)
        tries = min(int(7 * count * work / small), 60 * count, 4_000 // induction.problem.horizon)

        def shortfall(thresholds: np.ndarray) -> float:
            nonlocal best
            solution = self._solve(induction, thresholds, small, False)
            best = max(best, solution, key=lambda x: x.log_floor)
            return min(-solution.log_floor, 1e9)

        simplex = start.thresholds + 0.4 * np.eye(count + 1, count, -1)
        tries = max(tries, 4 * count)
        options = {"initial_simplex": simplex, "maxfev": tries, "fatol": 1e-3, "xatol": 0.01}
        minimize(shortfall, start.thresholds, method="Nelder-Mead", options=options)
        return best

    def _climb(
        self, induction: Induction, best: Solution, work: float, step: np.ndarray
    ) -> Solution:
        """The best of a `step` to either side, and the top of the parabola through them."""
        tried = [self._solve(induction, best.thresholds + x * step, work, False) for x in (-1, 1)]
        low = tried[0].log_floor
        middle = best.log_floor
        high = tried[1].log_floor
        if math.isfinite(low + middle + high) and (bend := 2 * middle - low - high) > 0:
            shift = min(max((high - low) / (2 * bend), -3.0), 3.0)
            if abs(shift) > 0.1:
                tried.append(self._solve(induction, best.thresholds + shift * step, work, False))
        return max([best, *tried], key=lambda x: x.log_floor)

    def _on_lattice(
        self, induction: Induction, best: Solution, work: float, keep: bool
    ) -> Solution:
        """The lattice is tied to the threshold, so its neighbours must be solved for."""
        for step in (0.3, 0.1, 0.03):
            best = self._climb(induction, best, work, np.array([step]))
        return self._solve(induction, best.thresholds, work, keep) if keep else best


def _still_to_gain(induction: Induction, coarse: Solution, fine: Solution, ratio: float) -> float:
    """Interpolation's error goes with the square of the step, and `fine` had `ratio` × the work."""
    if fine.on_lattice:
        return 0.0
    if not math.isfinite(coarse.log_floor + fine.log_floor):
        return math.inf
    return abs(fine.log_floor - coarse.log_floor) / (ratio ** (2 / induction.axes) - 1)
