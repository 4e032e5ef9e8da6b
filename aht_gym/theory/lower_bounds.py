"""`bounds`: the floors of any problem."""

from dataclasses import replace
from typing import overload

from aht_gym.bounds.effort import check_effort
from aht_gym.bounds.error_floors import Bounds
from aht_gym.bounds.risk_floors import RiskBounds
from aht_gym.kinds.table import kind_of
from aht_gym.problems.base import BaseProblem, check_problem
from aht_gym.problems.fixed_horizon import Problem
from aht_gym.problems.sequential import SequentialProblem


@overload
def bounds(problem: Problem, effort: float = 1.0) -> Bounds: ...
@overload
def bounds(problem: SequentialProblem, effort: float = 1.0) -> RiskBounds: ...
@overload
def bounds(problem: BaseProblem, effort: float = 1.0) -> Bounds | RiskBounds: ...
def bounds(problem: BaseProblem, effort: float = 1.0) -> Bounds | RiskBounds:
    """Every proven lower bound that applies to `problem`. They are cached on disk.

    More `effort` buys tighter bounds: 1 takes seconds, and 40 a minute or two.
    """
    check_problem(problem, "bounds")
    if not problem.model.fitted:
        return kind_of(problem).bounds(problem, check_effort(effort))
    found = bounds(problem.with_model(problem.model.trusted), effort)
    return replace(found, best=f"{found.best}, if the table were known", known_table=True)
