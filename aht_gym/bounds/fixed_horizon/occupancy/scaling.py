"""One step of the occupancy programme: prices under which the truth's choices keep the constraints.

A choice is a side and a κ. Choices are made by a softmin of their costs, and the prices are scaled
as in Sinkhorn's algorithm. Costs and prices are in units of the softmin's temperature.
"""

import math
from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined
from aht_gym.bounds.fixed_horizon.occupancy.splits import Sides, payment

_NEGLIGIBLE = 16.0  # nats under the greatest term of a sum


class Choices(NamedTuple):
    """At the priced nodes. The node j of κ is open to a truth at the nodes j ≤ i < ends[side, j].

    Attributes:
        nodes: [n], the values of both w and κ.
        cells, uppers: [sides, n, Y, n], by side, j, outcome and i. The next w lies in this cell of
            the whole grid, this part of the way up.
        costs: [sides, n, n], room for the cost of each choice.
    """

    sides: Sides
    nodes: np.ndarray
    ends: np.ndarray
    cells: np.ndarray
    uppers: np.ndarray
    costs: np.ndarray


@compiled
def set_costs(choices: Choices, values: np.ndarray, share: np.ndarray, size: np.ndarray) -> None:
    """Each choice costs its payment, and the mean of the next step's `values`."""
    sides, nodes, ends, cells, uppers, costs = choices
    rises = values[1:] - values[:-1]
    for side, j in np.ndindex(ends.shape):
        row = costs[side, j]
        count = sides.sizes[side]
        for i in range(j, ends[side, j]):
            row[i] = payment(nodes[i], nodes[j], share[side][j], size[side][j], count)
        for y, probability in enumerate(sides.probabilities[side]):
            for i in range(j, ends[side, j]):
                cell = cells[side, j, y, i]
                row[i] += probability * (values[cell] + uppers[side, j, y, i] * rises[cell])


@compiled
def minima(choices: Choices, idle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least cost at each node, and the softmin. `idle` is the cost of learning nothing."""
    ends = choices.ends
    costs = choices.costs
    least = idle.copy()
    for side, j in np.ndindex(ends.shape):
        for i in range(j, ends[side, j]):
            least[i] = min(least[i], costs[side, j, i])
    totals = np.exp(least - idle)
    for side, j in np.ndindex(ends.shape):
        for i in range(j, ends[side, j]):
            if costs[side, j, i] - least[i] < _NEGLIGIBLE:
                totals[i] += math.exp(least[i] - costs[side, j, i])
    return least, least - np.log(totals)


@compiled
def scale_prices(choices: Choices, levels: np.ndarray, share: np.ndarray, size: np.ndarray) -> None:
    """One round, in place on prices and costs. A choice's occupancy is e^(level − cost)."""
    nodes = choices.nodes
    ends = choices.ends
    costs = choices.costs
    log_masses = np.empty(2)
    for kind, first in np.ndindex(len(ends) // 2, len(nodes)):
        pair = ((2 * kind, first), (2 * kind + 1, len(nodes) - 1 - first))
        for side, j in pair:
            open_to = slice(j, ends[side, j])
            size[side, j], log_masses[side % 2] = _fit_size(
                levels[open_to],
                costs[side, j, open_to],
                nodes[open_to],
                choices.sides.sizes[side],
                size[side, j],
            )
        imbalance = log_masses[0] - log_masses[1] + math.log(nodes[first])
        for side, j in pair:
            change = -imbalance if side % 2 else imbalance
            share[side, j] += change
            for i in range(j, ends[side, j]):
                costs[side, j, i] += change * nodes[j] / (1 + nodes[j])


@inlined
def _fit_size(
    levels: np.ndarray, costs: np.ndarray, nodes: np.ndarray, count: float, price: float
) -> tuple[float, float]:
    """A guarded Newton step on one side's price of size. Returns it, and the side's log-mass."""
    log_mass, mean, variance = _excess_moments(levels, costs, nodes, count, 0.0)
    if count == 1 or (mean <= 0 and price <= 0):
        return price, log_mass
    most = max(3 / count, 0.3 * price)
    change = max(min(mean / max(variance, 1e-12), most), -most, -price)
    for _ in range(3):
        tried = _excess_moments(levels, costs, nodes, count, change)[0]
        if tried < log_mass:
            for i in range(len(costs)):
                costs[i] += change * ((1 + nodes[i]) / (1 + nodes[0]) - count)
            return price + change, tried
        change /= 4
    return price, log_mass


@compiled
def _excess_moments(
    levels: np.ndarray, costs: np.ndarray, nodes: np.ndarray, count: float, change: float
) -> tuple[float, float, float]:
    """A side's log-mass, and the mean and variance of its excess size, if its price changed so."""
    peak = -np.inf
    unit = 1 / (1 + nodes[0])
    for i in range(len(costs)):
        peak = max(peak, levels[i] - costs[i] - change * ((1 + nodes[i]) * unit - count))
    mass = first = second = 0.0
    for i in range(len(costs)):
        excess = (1 + nodes[i]) * unit - count
        log_part = levels[i] - costs[i] - change * excess - peak
        if log_part > -_NEGLIGIBLE:
            part = math.exp(log_part)
            mass += part
            first += part * excess
            second += part * excess**2
    return peak + math.log(mass), first / mass, second / mass - (first / mass) ** 2


@compiled
def move_masses(choices: Choices, levels: np.ndarray, later: np.ndarray) -> None:
    """Add each choice's occupancy to the masses that its outcomes reach."""
    sides, _, ends, cells, uppers, costs = choices
    for side, j in np.ndindex(ends.shape):
        for i in range(j, ends[side, j]):
            log_mass = levels[i] - costs[side, j, i]
            if log_mass > -2 * _NEGLIGIBLE:
                for y, probability in enumerate(sides.probabilities[side]):
                    cell = cells[side, j, y, i]
                    mass = probability * math.exp(log_mass)
                    later[cell] += mass * (1 - uppers[side, j, y, i])
                    later[cell + 1] += mass * uppers[side, j, y, i]
