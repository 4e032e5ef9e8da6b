"""On a model of subjects, a result is what was counted. The model's own is far too good."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import HypothesisResult, Result
from aht_gym.simulation.results.risk_results import SequentialResult, decibels_of

Counts = Mapping[str, Any]
"""A model's `cross_validation`."""


def needs_counts(problem: BaseProblem, request: Request) -> bool:
    asked = request.by_the_model or request.true_tables is not None
    return bool(problem.model.cross_validation) and not asked


def not_counted() -> InputError:
    return InputError(
        "This is a model of subjects, and no error was counted for this problem and agent. Count "
        "one: fit with this problem's flags and --agent, or replay held-out rows (compare "
        "--replay, or aht_gym.replay). The model's own figure can be many times too good. To see "
        'it anyway, pass --method model, or method="model".'
    )


def counted_result(problem: BaseProblem, counts: Counts | None) -> Result | SequentialResult:
    """What was not counted is NaN."""
    if counts is None:
        raise not_counted()
    if isinstance(problem, SequentialProblem):
        return _sequential(problem, counts)
    assert isinstance(problem, Problem)
    return _fixed(problem, counts)


def _error(counts: Counts) -> tuple[float, tuple[float, float]]:
    low, high = map(decibels_of, counts["error_interval"])
    return decibels_of(counts["error"]), (low, high)


def _sequential(problem: SequentialProblem, counts: Counts) -> SequentialResult:
    error_db, error_db_interval = _error(counts)
    each = problem.costs[0] if len(set(problem.costs)) == 1 and problem.costs[0] else math.nan

    def samples(part: Counts) -> tuple[float, tuple[float, float]]:
        low, high = part["mean_cost_interval"]
        return part["mean_cost"] / each, (low / each, high / each)

    keys = ("error", "error_interval", "mean_samples", "mean_samples_interval")
    by_truth = {
        name: dict(zip(keys, (x["error"], tuple(x["error_interval"]), *samples(x)), strict=True))
        for name, x in counts["by_class"].items()
    }
    return SequentialResult(
        risk=counts["risk"],
        risk_interval=tuple(counts["risk_interval"]),
        mean_cost=counts["mean_cost"],
        mean_cost_interval=tuple(counts["mean_cost_interval"]),
        mean_samples=samples(counts)[0],
        mean_samples_interval=samples(counts)[1],
        error_db=error_db,
        error_db_interval=error_db_interval,
        by_truth=by_truth,
        inconclusive=math.nan,
        capped=math.nan,
        feasible=counts.get("goal_supported", True),
        method="counted",
        episodes=counts["rows"],
        seed=None,
        _problem=problem,
    )


def _fixed(problem: Problem, counts: Counts) -> Result:
    error_db, error_db_interval = _error(counts)
    thresholds = tuple(np.atleast_1d(counts["rule"]["thresholds"]).tolist())
    feasible = counts.get("goal_supported", True)
    own = (math.nan, (math.nan, math.nan)) if problem.symmetric else (error_db, error_db_interval)
    rows = []
    for i, threshold in zip(problem.declarable, thresholds, strict=True):
        name = problem.model.labels[i]
        part = counts["by_class"][name]
        psi_interval = tuple(part["psi_interval"])
        rows.append(HypothesisResult(name, threshold, feasible, part["psi"], psi_interval, *own))
    return Result(
        error_db=error_db,
        error_db_interval=error_db_interval,
        psi=counts["psi"],
        threshold=thresholds if problem.symmetric else thresholds[0],
        feasible=feasible,
        plain_psi=counts["psi"],
        plain_error_db=error_db,
        inconclusive=math.nan,
        method="counted",
        episodes=counts["rows"],
        seed=None,
        hypotheses=tuple(rows),
        _problem=problem,
        _influence=None,
    )
