"""A decision tree over a model's outcomes, and how to make one smaller."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

MOST_LEAVES = 64
_TIE = 1e-12  # a greater tree must save this share of the risk


@dataclass
class Tree:
    """A node, and all that is under it. K is the number of classes.

    Attributes:
        masses: [K], the probability of each true class together with reaching this node.
        decision: The class to declare if the tree ends here, or −1 for ℵ.
        test: The experiment that its children split by. It is None at a leaf. A node with a test
            and no children is *folded*: its branches are left out.
        cost: What that test adds to the mean cost.
        outcomes: Those of the parent's test that lead here. −1 is a missing reading, and Y one
            that the model does not know.
        counted: [K], the same as `masses`, but counted on subjects.
        split: While a tree is grown on raw readings, the rule that divides its two children.
    """

    masses: np.ndarray
    decision: int
    test: int | None = None
    cost: float = 0.0
    children: list["Tree"] = field(default_factory=list)
    outcomes: tuple[int, ...] = ()
    counted: np.ndarray | None = None
    split: "Split | None" = None

    def walk(self) -> Iterator["Tree"]:
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.children)

    def as_leaf(self) -> "Tree":
        return replace(self, test=None, cost=0.0, children=[], split=None)

    @property
    def shares(self) -> np.ndarray:
        """The counted masses, if there are any."""
        return self.masses if self.counted is None else self.counted


class Split(NamedTuple):
    """A reading goes to the second child if it is at least `edge`, or else if it is `category`."""

    edge: float | None
    category: int | None
    missing_go_second: bool

    def goes_second(self, readings: np.ndarray) -> np.ndarray:
        known = readings == self.category if self.edge is None else readings >= self.edge
        return np.where(np.isnan(readings), self.missing_go_second, known)


class _Option(NamedTuple):
    risk: float
    trees: tuple[Tree, ...]


def prunings(tree: Tree, losses: np.ndarray, price: float, most: int) -> list[Tree]:
    """For 1 to `most` leaves, the subtree of least risk that has no more. By dynamic programming.

    `losses` is [K, K + 1], and a unit of cost adds `price` to the risk.
    """
    options = _options(tree, losses, price, most)
    sizes = (max(k for k in options if k <= leaves) for leaves in range(1, most + 1))
    return [options[size].trees[0] for size in sizes]


def _options(tree: Tree, losses: np.ndarray, price: float, most: int) -> dict[int, _Option]:
    """By their leaves, the subtrees that beat all smaller ones. Like neighbours are one leaf."""
    options = {1: _Option(float(tree.masses @ losses[:, tree.decision]), (tree.as_leaf(),))}
    # By the leaves so far, and the decision of the last child if that is a leaf.
    partial: dict[tuple[int, int | None], _Option] = {(0, None): _Option(price * tree.cost, ())}
    for child in tree.children:
        own = _options(child, losses, price, most)
        extended: dict[tuple[int, int | None], _Option] = {}
        for (leaves, last), before in partial.items():
            for more, option in own.items():
                decision = child.decision if more == 1 else None
                joins = decision is not None and decision == last and min(child.outcomes) >= 0
                key = (leaves + more - joins, decision)
                risk = before.risk + option.risk
                if key[0] <= most and (key not in extended or risk < extended[key].risk):
                    extended[key] = _Option(risk, before.trees + option.trees)
        partial = extended
    for (leaves, _), option in sorted(partial.items(), key=lambda x: (x[0][0], x[1].risk)):
        if leaves > 1 and option.risk < min(x.risk for x in options.values()) * (1 - _TIE):
            options[leaves] = _Option(option.risk, (replace(tree, children=list(option.trees)),))
    return options


def without_idle_tests(tree: Tree, ordered: np.ndarray) -> Tree:
    """Join the branches after which the same things happen, and drop a test that has only one.

    `ordered` [U] marks the tests whose outcomes are bins, of which only neighbours may be joined.
    """
    if not tree.children:
        return tree
    assert tree.test is not None
    groups: list[tuple[Hashable, Tree]] = []
    for child in (without_idle_tests(child, ordered) for child in tree.children):
        shape = _shape(child)
        candidates = range(len(groups))
        if ordered[tree.test] and min(child.outcomes) >= 0:
            candidates = candidates[-1:]
        place = next((k for k in candidates if groups[k][0] == shape), None)
        if place is None:
            groups.append((shape, child))
        else:
            first = groups[place][1]
            both = replace(_added(first, child), outcomes=first.outcomes + child.outcomes)
            groups[place] = (shape, both)
    if len(groups) == 1:
        return replace(groups[0][1], outcomes=tree.outcomes)
    return replace(tree, children=[child for _, child in groups])


def _shape(tree: Tree) -> Hashable:
    """The same for two trees that do the same. What a folded one does is unknown."""
    if tree.test is None:
        return tree.decision
    if not tree.children:
        return (id(tree),)
    return tree.test, tuple((child.outcomes, _shape(child)) for child in tree.children)


def _added(first: Tree, second: Tree) -> Tree:
    """Two trees of one shape, as one."""
    pairs = zip(first.children, second.children, strict=True)
    return replace(
        first,
        masses=first.masses + second.masses,
        counted=None if first.counted is None else first.shares + second.shares,
        cost=first.cost + second.cost,
        children=[_added(*pair) for pair in pairs],
    )


def folded(tree: Tree, most_rows: int) -> Tree:
    """With the commonest branches open, as far as so many nodes allow."""
    root = replace(tree)
    waiting = [root]
    rows = 1
    while waiting:
        node = waiting.pop(int(np.argmax([x.shares.sum() for x in waiting])))
        fits = node is root or rows + len(node.children) <= most_rows
        node.children = [replace(child) for child in node.children] if fits else []
        rows += len(node.children)
        waiting += node.children
    return root
