"""Choose a decision tree of few leaves by cross-validation, which covers its pruning too."""

from typing import Any

import numpy as np

from aht_gym._utils.threads import in_threads
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.flowcharts.trees import Tree, prunings
from aht_gym.tables.fitting.subjects import Subjects
from aht_gym.tables.subjects.growing import CRITERIA, Criterion, Grower, play
from aht_gym.tables.subjects.trials import Trial, join_folds
from aht_gym.tables.subjects.tuning import tune

_OVERGROWTH = 2  # times the leaves that are wanted
_PENALTIES = (0.3, 1.0, 3.0, 10.0, 100.0)  # that are tried, in units of 1/max_error readings


def fit_tree(
    problem: SequentialProblem, subjects: Subjects, folds: np.ndarray, leaves: int
) -> tuple[Tree, dict[str, Any]]:
    """The tree of all the subjects, and what cross-validation counted of the procedure.

    The subjects are in the order of their `folds`.
    """

    def held_out_trials(fold: int) -> list[Trial]:
        """For each criterion, how trees grown without this fold do on it."""
        held_out = subjects.take(np.flatnonzero(folds == fold))
        grower = Grower(problem, subjects.take(np.flatnonzero(folds != fold)), _losses(problem))
        return [
            _trial(problem, _trees(problem, grower, criterion, leaves), held_out)
            for criterion in CRITERIA
        ]

    trials = join_folds(in_threads(held_out_trials, np.unique(folds).tolist()))
    largest = None if problem.max_error else leaves - 1
    tuned = tune(problem, trials, subjects.rows(), folds, default=largest)
    grower = Grower(problem, subjects, _losses(problem))
    trees = _trees(problem, grower, CRITERIA[tuned.trial], leaves)
    return trees[tuned.setting], tuned.counted


def _trial(problem: SequentialProblem, trees: list[Tree], subjects: Subjects) -> Trial:
    """What each tree decides for each subject, and what that costs."""
    costs = np.array(problem.costs)
    played = [play(tree, subjects, costs) for tree in trees]
    decisions, spent = zip(*played, strict=True)
    return Trial(decisions=np.array(decisions), spent=np.array(spent), gains=np.zeros(0))


def _losses(problem: SequentialProblem) -> np.ndarray:
    if problem.max_error:
        return problem.losses * float(np.mean(problem.positive_costs)) / problem.max_error
    return problem.losses


def _trees(
    problem: SequentialProblem, grower: Grower, criterion: Criterion, leaves: int
) -> list[Tree]:
    """One for each setting: a number of leaves and, to meet a `max_error`, a weight on the cost."""
    grown = grower.grow(criterion, _OVERGROWTH * leaves)
    prices = [0.0 if problem.budget else 1.0]
    if problem.max_error:
        prices = [1 / penalty for penalty in _PENALTIES]
    return [tree for price in prices for tree in prunings(grown, _losses(problem), price, leaves)]
