"""The protocol of `fit --subjects --leaves`: as a model file keeps it, and as a policy."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.actions import from_decisions
from aht_gym.core.models.model import Model
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING, State
from aht_gym.simulation.scores.counting import subject_weights
from aht_gym.tables.subjects.trees import Tree

if TYPE_CHECKING:  # it would load the readers of tables into every process that makes an agent
    from aht_gym.tables.fitting.subjects import Feature

PROTOCOL = "protocol"
"""The name of its agent, and its key in the model's `cross_validation`."""
MOST_LEAVES = 64


def on_outcomes(
    tree: Tree,
    model: Model,
    features: Sequence["Feature"],
    left: Mapping[int, tuple[int, ...]] | None = None,
) -> Tree:
    """A grown tree, with its splits put in terms of the outcomes of a model that has their edges.

    `left` has the outcomes that each test can still have, at this node.
    """
    if tree.split is None or tree.test is None:
        return tree
    test = tree.test
    left = dict(left or {})
    possible = np.flatnonzero(model.possible[test]).tolist()
    edge, category, missing_go_second = tree.split
    if edge is not None:
        second = possible[bisect_right(model.bins[model.experiments[test]], edge) :]
    else:
        second = [model.outcomes.index((features[test].names or ())[category or 0])]
    children = []
    for side, child in enumerate(tree.children):
        outcomes = [y for y in left.get(test, (*possible, NOTHING)) if (y in second) == side]
        outcomes = [y for y in outcomes if y != NOTHING]
        if side == missing_go_second and NOTHING in left.get(test, (NOTHING,)):
            outcomes.append(NOTHING)
        own = on_outcomes(child, model, features, left | {test: tuple(outcomes)})
        # A split of the same test, directly under this one, is just more branches.
        children += own.children if own.test == test else [replace(own, outcomes=tuple(outcomes))]
    return replace(tree, children=children, split=None)


def to_record(tree: Tree, model: Model) -> dict[str, Any]:
    """With names in place of indices. Among a branch's outcomes, null is a missing reading."""
    if tree.test is None:
        decision = model.labels[tree.decision] if tree.decision >= 0 else None
        return {"decision": decision, "masses": tree.masses.tolist()}
    branches = [
        {"outcomes": [model.outcomes[y] if y >= 0 else None for y in child.outcomes]}
        | to_record(child, model)
        for child in tree.children
    ]
    return {"test": model.experiments[tree.test], "branches": branches}


def from_record(record: Mapping[str, Any], model: Model, depth: int = 0) -> Tree:
    outcomes = tuple(
        NOTHING if x is None else model.outcomes.index(x) for x in record.get("outcomes", ())
    )
    if "test" not in record:
        decision = -1 if record["decision"] is None else model.labels.index(record["decision"])
        masses = np.array(record["masses"], float).reshape(len(model.labels))
        return Tree(masses, decision, outcomes=outcomes)
    if depth > MOST_LEAVES:
        raise ValueError("it is too deep")
    children = [from_record(branch, model, depth + 1) for branch in record["branches"]]
    masses = np.sum([child.masses for child in children], axis=0)
    test = model.experiments.index(record["test"])
    return Tree(masses, int(masses.argmax()), test, children=children, outcomes=outcomes)


class ProtocolPolicy(Strategy):
    """Follows the tree. A reading that is missing or new takes the branch for missing ones."""

    declares = True
    needs_counts = True

    def __init__(self, problem: BaseProblem, record: Mapping[str, Any]) -> None:
        super().__init__(problem)
        try:
            self.tree = from_record(record, problem.model)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"The model's protocol is damaged: {error}. Fit it again.") from None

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
