"""Tune a rule on out-of-fold subjects, and count it on others.

A rule that is counted on the rows that tuned it looks too good. So each fold is decided by the rule
that the other folds choose, and the rule that is kept is the one that all of them choose.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aht_gym.core.beliefs import SAME_CONFIDENCE, lowest_thresholds
from aht_gym.core.problems.base import INCONCLUSIVE, BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.simulation.results.estimator import count_interval
from aht_gym.simulation.scores.counting import count_decisions, subject_weights
from aht_gym.tables.subjects.trials import Trial

# The rule is tuned to end its interval at the goal, so fresh counts scatter about that.
_LEEWAY = 1.25
_CLEARLY = 2.0  # standard errors


class Choice(NamedTuple):
    """The indices of a trial and of its hyperparameter's value; at a fixed horizon, thresholds."""

    trial: int
    hyperparameter: int
    thresholds: list[float] | None = None


def tune(
    problem: BaseProblem,
    by_fold: Iterable[Sequence[Trial]],
    subjects: SubjectRows,
    folds: np.ndarray,
    default: int | None = None,
) -> tuple[Choice, dict[str, Any]]:
    """The rule to keep, and the counts. Each fold has a trial of each candidate.

    The first trial's `default` hyperparameter stands, unless another choice is clearly better.
    """
    by_candidate = zip(*by_fold, strict=True)
    trials = [Trial._make(map(np.hstack, zip(*parts, strict=True))) for parts in by_candidate]
    decisions = np.zeros(len(folds), np.int64)
    spent = np.zeros(len(folds))
    choose = partial(_choose_stop, default=default) if problem.stops else _choose_thresholds
    for fold in np.unique(folds):
        held = folds == fold
        others = subjects._replace(weights=subjects.weights * ~held)
        k, j, thresholds = choose(problem, trials, others)
        own = _decide(problem, trials[k], thresholds) if thresholds else trials[k].decisions[j]
        decisions[held] = own[held]
        spent[held] = trials[k].spent[j, held]
    counted = count_decisions(problem, subjects, decisions, spent)
    counted["goal_supported"] = _supported(problem, counted)
    return choose(problem, trials, subjects), counted


def _choose_stop(
    problem: BaseProblem, trials: Sequence[Trial], subjects: SubjectRows, default: int | None
) -> Choice:
    """The least counted risk; or the least cost whose error is confidently under `max_error`."""
    assert isinstance(problem, SequentialProblem)
    weights = subject_weights(problem, subjects)
    options = []
    effective_size = 1 / (weights**2 / np.maximum(subjects.weights, 1e-300)).sum()
    for k, trial in enumerate(trials):
        for j, cost in enumerate(trial.spent @ weights):
            loss = problem.losses[subjects.classes, trial.decisions[j]] @ weights
            if problem.max_error:
                high = count_interval(min(loss, 1.0) * effective_size, effective_size)[1]
                options.append((max(high, problem.max_error), cost, k, j))
            else:
                options.append((loss + cost * (problem.budget is None), cost, k, j))
    *_, k, j = min(options)
    if default is not None:
        decisions = [trials[0].decisions[default], trials[k].decisions[j]]
        spent = np.array([trials[0].spent[default], trials[k].spent[j]])
        usual, chosen = problem.losses[subjects.classes, decisions] + spent * (not problem.budget)
        savings = usual - chosen  # in each subject's risk
        mean = savings @ weights
        standard_error = math.sqrt((savings - mean) ** 2 @ weights / effective_size)
        if mean < _CLEARLY * standard_error:
            return Choice(0, default)
    return Choice(k, j)


def _choose_thresholds(
    problem: BaseProblem, trials: Sequence[Trial], subjects: SubjectRows
) -> Choice:
    """Each class's ε-quantile, as in class-conditional conformal prediction, for the best trial."""
    assert isinstance(problem, Problem)
    weights = subject_weights(problem, subjects)
    losses = np.nan_to_num(problem.linear_objective().losses, posinf=0.0)
    options = []
    for k, trial in enumerate(trials):
        thresholds = []
        for i in problem.declarable:
            own = np.flatnonzero((subjects.classes == i) & (subjects.weights > 0))
            own = own[np.argsort(trial.gains[i, own])]
            ranks = subjects.weights[own].cumsum()
            place = np.searchsorted(ranks, math.floor(problem.epsilon * (ranks[-1] + 1)))
            thresholds.append(float(max(trial.gains[i, own[place]], lowest_thresholds(problem)[i])))
        loss = losses[subjects.classes, _decide(problem, trial, thresholds)] @ weights
        options.append((loss, k, thresholds))
    _, k, thresholds = min(options)
    return Choice(k, 0, thresholds)


def _decide(problem: BaseProblem, trial: Trial, thresholds: Sequence[float]) -> np.ndarray:
    declarable = np.array(problem.declarable)
    passed = trial.gains[declarable] >= np.array(thresholds)[:, None] - SAME_CONFIDENCE
    return np.where(passed.any(axis=0), declarable[passed.argmax(axis=0)], INCONCLUSIVE)


def _supported(problem: BaseProblem, counted: Mapping[str, Any]) -> bool:
    """Whether the counts bear out the problem's constraint, if it has one."""
    if isinstance(problem, SequentialProblem):
        goal = problem.max_error or math.inf
        return counted["error"] <= goal and counted["error_interval"][1] <= goal * _LEEWAY
    assert isinstance(problem, Problem)
    parts = (counted["by_class"][problem.model.labels[i]] for i in problem.declarable)
    return all(
        problem.epsilon * (x["rows"] + 1) >= 1 and x["psi_interval"][1] >= 1 - problem.epsilon
        for x in parts
    )
