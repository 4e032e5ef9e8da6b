"""What a flowchart shows: a tree that fits a page, in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aht_gym.core.models.model import Model
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING
from aht_gym.data.fitting.readings import bin_of
from aht_gym.kinds.table import kind_of
from aht_gym.subjects.decision_tree import policy_tree
from aht_gym.subjects.protocols import ProtocolPolicy
from aht_gym.subjects.pruning import error_and_psi, pruned
from aht_gym.subjects.trees import Tree, folded, without_idle_tests
from aht_gym.subjects.usual_readings import usual_readings

PAGE_ROWS = 40
PAGE_LEAVES = 16


@dataclass
class Node:
    """One line of the protocol.

    Attributes:
        condition: The reading of the test above that leads here.
        share: Of all subjects.
        test, decision: What to do here: one of the two. A decision of None is inconclusive.
        folded: The branches of its test are left out, to fit the page.
        error: At a decision, the share of those who reach it for whom it is wrong.
        again: Its test was done further up, so the same reading is looked at again.
    """

    condition: str
    share: float
    test: str | None = None
    decision: str | None = None
    folded: bool = False
    children: list["Node"] = field(default_factory=list)
    error: float | None = None
    again: bool = False

    def walk(self, depth: int = 0) -> Iterator[tuple[int, "Node"]]:
        yield depth, self
        for child in self.children:
            yield from child.walk(depth + 1)


class Chart(NamedTuple):
    """If it is `pruned`, it is no longer the policy, whose counted figures do not apply."""

    root: Node
    notes: list[str]
    pruned: bool


def chart_of(
    problem: BaseProblem,
    policy: Policy,
    subjects: SubjectRows | None = None,
    leaves: int | None = None,
    rows: int | None = None,
) -> Chart:
    """Pruned to so many `leaves`, or folded to so many `rows`. By default it fits a page."""
    model = problem.model
    ordered = np.array([name in model.bins for name in model.experiments])
    if isinstance(policy, ProtocolPolicy):
        tree = policy.counted_on(subjects) if subjects else policy.tree
        source = "counted on the rows that it was fitted to, which flatters its errors"
    else:
        tree = policy_tree(problem, policy, subjects)
        source = "by the model alone"
    source = "counted on the rows given, weighted to the prior" if subjects else source
    whole = without_idle_tests(tree, ordered)
    nodes = list(whole.walk())
    ends = [node for node in nodes if not node.children]
    complete = all(node.test is None for node in ends)
    too_long = not complete or len(nodes) > PAGE_ROWS
    if too_long and not (leaves or rows or isinstance(policy, ProtocolPolicy)):
        leaves = PAGE_LEAVES
    notes = [f"Each share is of all subjects. Shares and errors are {source}."]
    is_pruned = bool(leaves and (not complete or len(ends) > leaves))
    if leaves and is_pruned:
        whole = without_idle_tests(pruned(problem, tree, leaves), ordered)
        notes.append(_pruning_note(problem, whole, leaves, isinstance(policy, ProtocolPolicy)))
    if rows:
        whole = folded(whole, rows)
    root = _in_words(model, whole, "", frozenset())
    notes += _folding_notes(root)
    if model.max_uses:
        notes.append(_unavailable_note(isinstance(policy, ProtocolPolicy)))
    return Chart(root, notes, is_pruned)


def _pruning_note(problem: BaseProblem, tree: Tree, leaves: int, of_protocol: bool) -> str:
    by = "its own rows" if of_protocol else "the model"
    note = f"The policy is pruned by {by} to at most {leaves} leaves, "
    if kind_of(problem).agent_declares:
        declaring = [node for node in tree.walk() if not node.children and node.decision >= 0]
        wrong = sum(node.shares.sum() - node.shares[node.decision] for node in declaring)
        note += f"which together err on {wrong:.1%}."
    else:
        goal = problem.linear_objective()
        error, psi = error_and_psi(goal, tree)
        note += (
            f"so it may stop before the horizon. By the model its error is {error:.1%}, and its ψ "
            f"is {psi:.3f}, where at least {1 - goal.bounds.max():.3g} is asked for."
        )
    note += " `aht-gym run` follows the whole policy."
    if problem.model.cross_validation and kind_of(problem).agent_declares:
        note += " For a page whose figures are cross-validated, use `fit --subjects --leaves`."
    return note


def _folding_notes(root: Node) -> list[str]:
    shares = [node.share for _, node in root.walk() if node.folded]
    if not shares:
        return []
    return [
        f"{len(shares)} branch(es), with {sum(shares):.1%} of the subjects, are folded to fit the "
        "page. `aht-gym run` follows them."
    ]


def _unavailable_note(of_protocol: bool) -> str:
    if of_protocol:
        return (
            'If a test cannot be done, take the branch that says "or not available". The figures '
            "then hold only if the data lacked that test as often."
        )
    return "If a test cannot be done and no branch says so, use `aht-gym run`, and answer ?."


def _in_words(model: Model, tree: Tree, condition: str, done: frozenset[int]) -> Node:
    node = Node(condition, float(tree.shares.sum()))
    test = tree.test
    if test is None:
        if tree.decision >= 0:
            node.decision = model.labels[tree.decision]
            node.error = (
                max(1 - float(tree.shares[tree.decision]) / node.share, 0) if node.share else None
            )
        return node
    node.test = model.experiments[test]
    node.folded = not tree.children
    node.again = test in done and model.use_limits[test].item() == 1
    node.children = [
        _in_words(model, child, _condition(model, test, child.outcomes), done | {test})
        for child in tree.children
    ]
    return node


def _condition(model: Model, test: int, outcomes: Sequence[int]) -> str:
    name = model.experiments[test]
    possible = np.flatnonzero(model.possible[test]).tolist()
    known = [y for y in outcomes if y in possible]
    edges = model.bins.get(name)
    parts = [model.outcomes[y] for y in known]
    if edges and known:
        bins = [possible.index(y) for y in known]
        typed = [
            x for x in usual_readings(model, name).get("values", ()) if bin_of(edges, x) in bins
        ]
        parts = [f"{x:.12g}" for x in typed] or [_range(edges, min(bins), max(bins))]
    if model.shape[2] in outcomes:
        parts.append("any other reading")
    readings = " or ".join(parts)
    if NOTHING not in outcomes:
        return readings
    return f"{readings}, or not available" if readings else "not available"


def _range(edges: Sequence[float], first: int, last: int) -> str:
    """Of the bins from `first` to `last`. An edge belongs to the bin above it."""
    low, high = (f"{edges[k]:.12g}" if 0 <= k < len(edges) else None for k in (first - 1, last))
    if low and high:
        return f"{low} to under {high}"
    if low:
        return f"{low} or more"
    return f"under {high}" if high else "any reading"
