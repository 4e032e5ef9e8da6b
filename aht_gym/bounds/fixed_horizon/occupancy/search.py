"""The search for good `Prices`. It decides how tight the floor is, never whether it holds.

They are the multipliers of a linear programme over occupancies: the probability that at a step the
truth has the odds w, and is on a given side of a split with a given κ. The programme is solved in
sweeps. Backward in time, each step's prices are fitted to the present distribution of w. Forward in
time, the choices under those prices give a new distribution, which is mixed into the old one.
"""

import math
from typing import NamedTuple

import numpy as np

from aht_gym.bounds.fixed_horizon.occupancy.proof import before_hint, hint_weights
from aht_gym.bounds.fixed_horizon.occupancy.scaling import (
    Choices,
    minima,
    move_masses,
    scale_prices,
    set_costs,
)
from aht_gym.bounds.fixed_horizon.occupancy.splits import Prices, Sides, next_odds

SCALINGS = 4  # of the prices, at each step of a sweep
_LEAST_MASS = 1e-12  # so that prices suit the nodes that the truth does not reach, too


class Estimate(NamedTuple):
    """The least mean loss, from the prices and from the occupancies, and its slope in log c."""

    dual: float
    primal: float
    slope: float


class PriceSearch:
    """On a grid of log w with the spacing of `prices`, which goes down to −`depth`.

    Under the priced nodes the truth is nearly certain, and has a side to itself for nothing.

    Attributes:
        masses: [steps, nodes], the distribution of w before each experiment.
    """

    def __init__(
        self,
        sides: Sides,
        prior: np.ndarray,
        prices: Prices,
        depth: float,
        coarser: "PriceSearch | None",
    ) -> None:
        steps, _, priced = prices.share.shape
        below = max(round(depth / prices.spacing), prices.reach + 1)
        self._logs = prices.spacing * np.arange(-below, prices.reach + 1)
        self.prices = prices
        self._nodes = np.exp(self._logs)
        self._first = below - prices.reach
        self.masses = np.ones((steps, len(self._nodes)))
        if coarser:
            self.masses[:] = [np.interp(self._logs, coarser._logs, x) for x in coarser.masses]
        self.masses /= self.masses.sum(axis=1, keepdims=True)
        self._start = self._spread(prior, *self._locate((1 - prior) / prior))
        self._alone = self._locate(sides.ratios[..., None] * self._nodes[: self._first])
        nodes = self._nodes[self._first :]
        against = nodes[:, None, None]  # κ
        reached = next_odds(np.maximum(nodes, against), against, sides.ratios[:, None, :, None])
        ends = np.where(sides.sizes[:, None] == 1, np.arange(priced) + 1, priced)
        room = np.empty((len(ends), priced, priced))
        cells, uppers = self._locate(reached)
        self._choices = Choices(sides, nodes, ends, cells, uppers, costs=room)

    def _locate(self, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's cell, and its part of the way up."""
        place = np.interp(odds, self._nodes, np.arange(len(self._nodes)))
        cells = place.clip(max=len(self._nodes) - 2).astype(np.uint32)
        return cells, (place - cells).astype(np.float32)

    def _spread(self, masses: np.ndarray, cells: np.ndarray, uppers: np.ndarray) -> np.ndarray:
        shares = np.r_[(masses * (1 - uppers)).ravel(), (masses * uppers).ravel()]
        return np.bincount(np.r_[cells.ravel(), cells.ravel() + 1], shares, len(self._nodes))

    def sweep(self, log_threshold: float, temperature: float, rate: float) -> Estimate:
        """Backward and then forward. `rate` is the new distribution's share in the mixture."""
        final = np.minimum(1.0, math.exp(log_threshold) * self._nodes)
        values = final / temperature
        records = []
        for step in range(len(self.masses) - 1, -1, -1):
            later = values
            values, sides = self._step_back(step, later, temperature)
            hints = hint_weights(values, self._nodes, self.prices.spacing)
            values = before_hint(values, hints)
            records.append((later, sides, hints))
        mass = self._start
        for step, (later, sides, hints) in enumerate(reversed(records)):
            down, up = hints * mass
            mass = mass - down - up + np.roll(down, -1) + np.roll(up, 1)
            self.masses[step] += rate * (mass - self.masses[step])
            mass = self._step_on(step, mass, later, sides, temperature)
        slope = mass @ (final * (final < 1))
        return Estimate(temperature * self._start @ values, mass @ final, slope)

    def _step_back(
        self, step: int, later: np.ndarray, temperature: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit the step's prices. Returns its values, and the best side at each unpriced node."""
        choices = self._choices
        idle = later[self._first :]
        cells, uppers = self._alone
        share, size = (x[step] / temperature for x in self.prices[:2])
        set_costs(choices, later, share, size)
        log_masses = np.log(self.masses[step, self._first :] + _LEAST_MASS)
        for _ in range(SCALINGS):
            scale_prices(choices, log_masses + minima(choices, idle)[1], share, size)
        self.prices.share[step] = share * temperature
        self.prices.size[step] = size * temperature
        reached = later[cells] + uppers * np.diff(later)[cells]
        alone = np.einsum("sy,syn->sn", choices.sides.probabilities, reached)
        return np.r_[alone.min(axis=0), minima(choices, idle)[0]], alone.argmin(axis=0)

    def _step_on(
        self, step: int, mass: np.ndarray, later: np.ndarray, sides: np.ndarray, temperature: float
    ) -> np.ndarray:
        choices = self._choices
        first = self._first
        idle = later[self._first :]
        moves = (x[sides, :, np.arange(first)] for x in self._alone)
        moved = self._spread(mass[:first, None] * choices.sides.probabilities[sides], *moves)
        set_costs(choices, later, *(x[step] / temperature for x in self.prices[:2]))
        levels = np.log(mass[first:].clip(min=1e-300)) + minima(choices, idle)[1]
        move_masses(choices, levels, moved)
        moved[first:] += np.exp(levels - idle)
        return moved
