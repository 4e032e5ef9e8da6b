"""A decision tree as a policy."""

from dataclasses import replace

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.actions import from_decisions
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING, State
from aht_gym.flowcharts.trees import Tree
from aht_gym.simulation.scores.counting import subject_weights


class TreePolicy(Strategy):
    """Follows the tree. A reading that is missing or new takes the branch for missing ones."""

    declares = True
    needs_counts = True

    def __init__(self, problem: BaseProblem, tree: Tree) -> None:
        super().__init__(problem)
        self.tree = tree

    def choose(self, state: State) -> np.ndarray:
        if state.seen is None or state.uses is None:
            raise InputError(
                "The protocol acts on the readings themselves, which a belief does not hold. Play "
                "it by LiveTest, evaluate or replay."
            )
        readings = np.where(state.seen.any(axis=2), state.seen.argmax(axis=2), NOTHING)
        actions = np.zeros(len(readings), np.int64)
        waiting = [(self.tree, np.arange(len(readings)))]
        while waiting:
            node, rows = waiting.pop()
            if node.test is None:
                actions[rows] = from_decisions(self.problem, np.array([node.decision]))
                continue
            actions[rows] = node.test
            rows = rows[state.uses[rows, node.test] > 0]
            branches = _branches(node, readings[rows, node.test])
            waiting += [(x, rows[branches == k]) for k, x in enumerate(node.children) if len(rows)]
        return actions

    def counted_on(self, subjects: SubjectRows) -> Tree:
        """Its tree, with each node's share of these subjects."""
        weights = subject_weights(self.problem, subjects)

        def count(node: Tree, rows: np.ndarray) -> Tree:
            counted = np.bincount(subjects.classes[rows], weights[rows], len(node.masses))
            branches = _branches(node, subjects.outcomes[rows, node.test or 0])
            children = [count(x, rows[branches == k]) for k, x in enumerate(node.children)]
            return replace(node, counted=counted, children=children)

        return count(self.tree, np.arange(len(weights)))


def _branches(node: Tree, readings: np.ndarray) -> np.ndarray:
    """[n]: the index of the child that each reading leads to."""
    usual = next((k for k, x in enumerate(node.children) if NOTHING in x.outcomes), 0)
    branches = np.full(len(readings), usual)
    for k, child in enumerate(node.children):
        branches[np.isin(readings, child.outcomes)] = k
    return branches
