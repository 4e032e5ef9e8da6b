"""Choose a decision tree of few leaves by cross-validation, which covers its pruning too."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from aht_gym._utils.threads import in_threads
from aht_gym.core.models.model import Model
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import NOTHING
from aht_gym.flowcharts.trees import Tree
from aht_gym.tables.fitting.readings import Feature
from aht_gym.tables.fitting.subjects import Subjects
from aht_gym.tables.subjects.growing import CRITERIA, Grower, tree_trial
from aht_gym.tables.subjects.trials import Trial
from aht_gym.tables.subjects.tuning import tune


def fit_tree(
    problem: SequentialProblem, subjects: Subjects, folds: np.ndarray, leaves: int
) -> tuple[Tree, dict[str, Any]]:
    """The tree of all the subjects, and what cross-validation counted of the procedure.

    The subjects are in the order of their `folds`.
    """

    def held_out_trials(fold: int) -> list[Trial]:
        """For each criterion, how trees grown without this fold do on it."""
        held_out = subjects.take(np.flatnonzero(folds == fold))
        fitted = subjects.take(np.flatnonzero(folds != fold))
        growers = (Grower(problem, fitted, criterion) for criterion in CRITERIA)
        return [tree_trial(problem, grower.trees(leaves), held_out) for grower in growers]

    trials = in_threads(held_out_trials, np.unique(folds).tolist())
    largest = None if problem.max_error else leaves - 1
    choice, counted = tune(problem, trials, subjects.rows(), folds, default=largest)
    trees = Grower(problem, subjects, CRITERIA[choice.trial]).trees(leaves)
    return trees[choice.hyperparameter], counted


def on_outcomes(
    tree: Tree, model: Model, features: Sequence[Feature], left: Mapping[int, tuple[int, ...]]
) -> Tree:
    """A grown tree, with its splits put in terms of the outcomes of a model that has their edges.

    `left` has the outcomes that each test done further up can still have, at this node.
    """
    if tree.split is None or tree.test is None:
        return tree
    test = tree.test
    possible = np.flatnonzero(model.possible[test]).tolist()
    edge, category, missing_go_second = tree.split
    if edge is not None:
        second = possible[bisect_right(model.bins[model.experiments[test]], edge) :]
    else:
        second = [model.outcomes.index((features[test].names or ())[category or 0])]
    second += [NOTHING] if missing_go_second else []
    children = []
    for side, child in enumerate(tree.children):
        outcomes = tuple(y for y in left.get(test, (*possible, NOTHING)) if (y in second) == side)
        own = on_outcomes(child, model, features, {**left, test: outcomes})
        # A split of the same test, directly under this one, is just more branches.
        children += own.children if own.test == test else [replace(own, outcomes=outcomes)]
    return replace(tree, children=children, split=None)
