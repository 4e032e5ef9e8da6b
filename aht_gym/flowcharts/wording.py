"""What a flowchart shows: a tree, in words."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import percent
from aht_gym.core.models.model import Model
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING
from aht_gym.flowcharts.policy_trees import policy_tree
from aht_gym.flowcharts.pruning import error_and_psi, pruned
from aht_gym.flowcharts.tree_policy import TreePolicy
from aht_gym.flowcharts.trees import Tree, folded, without_idle_tests

_FOR_SUBJECTS = " For a page whose figures are cross-validated, use `fit --subjects --leaves`."
_SLACK = 1e-9  # of a probability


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


class Flowchart(NamedTuple):
    """`summary` is its title, where it does not do what the problem asks."""

    root: Node
    notes: list[str]
    pruned: bool
    summary: str | None


def flowchart_of(
    problem: BaseProblem,
    policy: Policy,
    subjects: SubjectRows | None = None,
    leaves: int | None = None,
    rows: int | None = None,
) -> Flowchart:
    """The whole policy; or that pruned to so many `leaves`, or folded to so many `rows`.

    On a model of subjects, errors are shown only where they are counted on the `subjects` given.
    """
    model = problem.model
    ordered = np.array([name in model.bins for name in model.experiments])
    if isinstance(policy, TreePolicy):
        tree = policy.counted_on(subjects) if subjects else policy.tree
    else:
        tree = policy_tree(problem, policy, subjects)
    whole = without_idle_tests(tree, ordered)
    ends = [node for node in whole.walk() if not node.children]
    complete = all(node.test is None for node in ends)
    if not (complete or leaves or rows):
        raise InputError(
            "This policy has too many branches for a chart. `aht-gym run` follows it whole. Or "
            "pass --leaves 16 for a simpler test, which may err far more; or --rows 40 for its "
            "commonest branches." + (_FOR_SUBJECTS if model.cross_validation else "")
        )
    with_errors = subjects is not None or not model.cross_validation
    if subjects:
        source = "Shares and errors are counted on the rows given, weighted to the prior."
    elif with_errors:
        source = "Shares and errors are by the model."
    else:
        source = "For each decision's error, give held-out rows to --replay."
    notes = [f"Each share is of all subjects. {source}"]
    is_pruned = bool(leaves and (not complete or len(ends) > leaves))
    summary = None
    if leaves and is_pruned:
        whole = without_idle_tests(pruned(problem, tree, leaves), ordered)
        figures = _figures(problem, whole) if with_errors else "its error was not counted"
        summary = f"pruned to {sum(not x.children for x in whole.walk())} leaves: {figures}"
        notes.append(
            f"Unpruned, the policy is for this problem: {problem.summary()}. `aht-gym run` follows "
            "it." + (_FOR_SUBJECTS if model.cross_validation else "")
        )
    elif complete and with_errors and _misses_its_goal(problem, whole):
        summary = f"short of the goal: {_figures(problem, whole)}"
    if rows:
        whole = folded(whole, rows)
    root = _in_words(model, whole, "", frozenset(), with_errors)
    hidden = [node.share for _, node in root.walk() if node.folded]
    if hidden:
        notes.append(
            f"{len(hidden)} branch(es), with {percent(sum(hidden), 1)} of the subjects, are folded "
            "to fit the page. `aht-gym run` follows them."
        )
    if model.has_zeros:
        notes.append(
            "A reading with no branch fits no hypothesis that remains. Check the earlier ones."
        )
    if isinstance(policy, TreePolicy):
        notes.append(
            'If a test cannot be done, take the branch that says "or not available". The figures '
            "then hold only if the data lacked that test as often."
        )
    elif model.max_uses:
        notes.append(
            "If a test cannot be done and no branch says so, use `aht-gym run`, and answer ?."
        )
    return Flowchart(root, notes, is_pruned, summary)


def _figures(problem: BaseProblem, tree: Tree) -> str:
    if problem.stops:
        return f"it errs on {percent(_error(tree), 1)}"
    error, psi = error_and_psi(problem.linear_objective(), tree)
    return f"its error is {percent(error, 1)} at ψ = {percent(psi, 1)}"


def _error(tree: Tree) -> float:
    """The share of all subjects for whom a declaration is wrong."""
    ends = (node for node in tree.walk() if not node.children and node.decision >= 0)
    return float(sum(np.delete(node.shares, node.decision).sum() for node in ends))


def _misses_its_goal(problem: BaseProblem, tree: Tree) -> bool:
    if isinstance(problem, SequentialProblem):
        return problem.max_error is not None and _error(tree) > problem.max_error + _SLACK
    goal = problem.linear_objective()
    return bool(error_and_psi(goal, tree)[1] < 1 - goal.bounds.max() - _SLACK)


def _in_words(
    model: Model, tree: Tree, condition: str, done: frozenset[int], with_errors: bool
) -> Node:
    node = Node(condition, float(tree.shares.sum()))
    test = tree.test
    if test is None:
        if tree.decision >= 0:
            node.decision = model.labels[tree.decision]
            node.error = _error(tree) / node.share if node.share and with_errors else None
        return node
    node.test = model.experiments[test]
    node.folded = not tree.children
    node.again = test in done and model.use_limits[test].item() == 1
    node.children = [
        _in_words(model, child, _condition(model, test, child.outcomes), done | {test}, with_errors)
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
        values = model.usual_readings(name).get("values", [])
        codes = values if (np.diff(values) == 1).all() else []  # with no other value between them
        runs = np.split(np.sort(bins), np.flatnonzero(np.diff(np.sort(bins)) > 1) + 1)
        parts = [f"{x:.12g}" for x in codes if bisect_right(edges, x) in bins]
        parts = parts or [_range(edges, run[0], run[-1]) for run in runs]
    if model.shape[2] in outcomes:
        parts.append("any other reading")
    readings = (", or " if any(" " in part for part in parts) else " or ").join(parts)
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
