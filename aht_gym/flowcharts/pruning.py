"""Prune any policy's tree by the model, for what its problem asks."""

import math
from dataclasses import replace

import numpy as np

from aht_gym.core.problems.base import INCONCLUSIVE, BaseProblem, LinearObjective
from aht_gym.flowcharts.trees import Tree, prunings
from aht_gym.strategies.one_step import stopping_losses

_MULTIPLIERS = (1e-6, 1e6)  # the range that is searched
_BISECTIONS = 12
_FORBIDDEN = 1e30  # a finite loss, since a class may have no mass at a node


def pruned(problem: BaseProblem, tree: Tree, leaves: int) -> Tree:
    """The subtree with at most so many `leaves`, each of them a decision."""
    if problem.stops:
        price = 0.0 if problem.budget else 1.0
        return prunings(tree, stopping_losses(problem), price, leaves)[-1]
    return _within_constraints(problem.linear_objective(), tree, leaves)


def error_and_psi(goal: LinearObjective, tree: Tree) -> tuple[float, float]:
    """At a fixed horizon: the problem's error, and the least ψ of the declarable classes."""
    ends = [node for node in tree.walk() if not node.children]
    error = sum(node.shares @ goal.losses[:, node.decision] for node in ends)
    misses = sum(goal.constraints[:, :, node.decision] @ node.shares for node in ends)
    return float(error), 1 - float(np.max(misses))


def _within_constraints(goal: LinearObjective, tree: Tree, leaves: int) -> Tree:
    """Prune for the Lagrangian, at the least multiplier that keeps ψ ≥ 1 − ε.

    If none does, the greatest is taken. The tree is not randomised, so ψ may be well above 1 − ε.
    """

    def at(multiplier: float) -> Tree:
        losses = goal.lagrangian(np.full(len(goal.bounds), multiplier))
        losses = np.minimum(losses, _FORBIDDEN)
        return prunings(_with_bayes_decisions(tree, losses), losses, 0.0, leaves)[-1]

    low, high = _MULTIPLIERS
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        _, psi = error_and_psi(goal, at(middle))
        if psi >= 1 - goal.bounds.max():
            high = middle
        else:
            low = middle
    return at(high)


def _with_bayes_decisions(tree: Tree, losses: np.ndarray) -> Tree:
    """`losses` is [K, K + 1], the last column being that of ℵ."""
    decision = int((tree.masses @ losses).argmin())
    return replace(
        tree,
        decision=decision if decision < len(losses) else INCONCLUSIVE,
        children=[_with_bayes_decisions(child, losses) for child in tree.children],
    )
