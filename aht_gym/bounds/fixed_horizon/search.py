"""Spend a budget of work on the highest floor: which relaxation, and at which thresholds.

Every solution on the way is a valid floor, so nothing here bears on the proof.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from aht_gym.bounds.fixed_horizon.induction import Induction, Solution

_SETTLED = 1e-4  # nats: a finer grid that would gain less is not tried
_FEWEST_NODES = 9  # on an axis, for a trial to say anything


class Search:
    def __init__(self, work: float) -> None:
        self._work = work
        self._slope = 0.3  # of the loss's logarithm in θ, as last measured

    def best_of(self, inductions: Sequence[Induction], thresholds: np.ndarray) -> Solution:
        """Try each on two coarse grids, and refine the one that promises most."""
        if len(inductions) == 1:
            return self.refine(inductions[0], thresholds)
        trial = 0.22 * self._work / len(inductions)
        final = 0.5 * self._work
        tried: list[Solution] = []
        promises = []
        for induction in inductions:
            if tried and (trial / 5 / induction.cost) ** (1 / induction.axes) < _FEWEST_NODES:
                continue
            coarse = self.locate(induction, thresholds, trial / 5, tries=3)
            fine = self.locate(induction, coarse.thresholds, trial, tries=1)
            fine.headroom = _still_to_gain(coarse, fine, 5)
            gain = fine.headroom * (1 - (final / trial) ** (-2 / induction.axes))
            promises.append(fine.log_floor + (0.9 * gain if math.isfinite(gain) else 0))
            tried.append(fine)
        chosen = tried[np.argmax(promises)]
        refined = self.refine(chosen.induction, chosen.thresholds, share=0.62)
        best = max([refined, *tried], key=lambda x: x.log_floor)
        reachable = [x.log_floor + x.headroom for x in tried if math.isfinite(x.headroom)]
        to_gain = max(reachable, default=-np.inf) - best.log_floor
        best.headroom = max(refined.headroom, to_gain / 2)
        if len(tried) < len(inductions):  # more work would try the rest
            best.headroom = math.inf
        return best

    def refine(
        self, induction: Induction, thresholds: np.ndarray, share: float = 1.0, keep: bool = False
    ) -> Solution:
        """Finer and finer grids, each at the thresholds that the last suggests."""
        work = share * self._work
        searched = not induction.reads_neighbours
        levels = [0.006, 0.05, 0.7] if searched else [0.012, 0.1, 0.8]
        if levels[0] * work < induction.cost * 2 * _FEWEST_NODES**induction.axes:
            del levels[0]  # so coarse a grid would only mislead
        previous = self.locate(induction, thresholds, levels[0] * work, 4 + 2 * (len(levels) > 2))
        if searched and len(levels) > 2 and len(thresholds) > 1:
            previous = _balance(previous, levels[0] * work)
        # Interpolation understates the loss, so a coarse grid's threshold is too high.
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
                return _on_lattice(solution, level * work, keep)
            left = _still_to_gain(previous, solution, level / coarse)
            if keep or solution.log_floor > previous.log_floor:
                previous = solution
            if left < _SETTLED:
                break
        previous.headroom = left
        return previous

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
            solution = induction.solve(thresholds, work, keep)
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


def _balance(start: Solution, work: float) -> Solution:
    """Move the thresholds apart. Where solving is cheap, there are many more tries."""
    from scipy.optimize import minimize

    if start.log_floor == -math.inf:
        return start
    induction = start.induction
    count = len(start.thresholds)
    best = start
    small = min(work, induction.cost * 40**induction.axes)
    tries = min(int(7 * count * work / small), 60 * count, 4_000 // induction.problem.horizon)

    def shortfall(thresholds: np.ndarray) -> float:
        nonlocal best
        solution = induction.solve(thresholds, small)
        best = max(best, solution, key=lambda x: x.log_floor)
        return min(-solution.log_floor, 1e9)

    simplex = start.thresholds + 0.4 * np.eye(count + 1, count, -1)
    tries = max(tries, 4 * count)
    options = {"initial_simplex": simplex, "maxfev": tries, "fatol": 1e-3, "xatol": 0.01}
    minimize(shortfall, start.thresholds, method="Nelder-Mead", options=options)
    return best


def _on_lattice(best: Solution, work: float, keep: bool) -> Solution:
    """The lattice is tied to the threshold, so each threshold near it needs a solution of its own.

    Each round tries a step to either side, and the top of the parabola through the three.
    """
    solve = best.induction.solve
    for step in (0.3, 0.1, 0.03):
        tried = [solve(best.thresholds + x, work) for x in (-step, step)]
        low, high = (x.log_floor for x in tried)
        middle = best.log_floor
        if math.isfinite(low + middle + high) and (bend := 2 * middle - low - high) > 0:
            shift = min(max((high - low) / (2 * bend), -3.0), 3.0)
            if abs(shift) > 0.1:
                tried.append(solve(best.thresholds + shift * step, work))
        best = max([best, *tried], key=lambda x: x.log_floor)
    return solve(best.thresholds, work, keep) if keep else best


def _still_to_gain(coarse: Solution, fine: Solution, ratio: float) -> float:
    """Interpolation's error goes with the square of the step, and `fine` had `ratio` × the work."""
    if fine.on_lattice:
        return 0.0
    if not math.isfinite(coarse.log_floor + fine.log_floor):
        return math.inf
    return abs(fine.log_floor - coarse.log_floor) / (ratio ** (2 / fine.induction.axes) - 1)
