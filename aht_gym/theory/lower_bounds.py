"""`bounds`: the floors of any problem."""

import warnings
from dataclasses import asdict
from typing import overload

from aht_gym.bounds.fixed_horizon.error_floors import Bounds
from aht_gym.bounds.sequential.risk_floors import RiskBounds
from aht_gym.core.problems.base import BaseProblem, check_problem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.scorecards.floors import floors_of
from aht_gym.scorecards.table import kind_of


@overload
def bounds(problem: Problem, effort: float = 1.0) -> Bounds: ...
@overload
def bounds(problem: SequentialProblem, effort: float = 1.0) -> RiskBounds: ...
@overload
def bounds(problem: BaseProblem, effort: float = 1.0) -> Bounds | RiskBounds: ...
def bounds(problem: BaseProblem, effort: float = 1.0) -> Bounds | RiskBounds:
    """Every proven lower bound that applies to a problem.

    Those of the built-in problems ship with the package. Any other's are proved, and cached on
    disk. It warns if more effort would help, or if no policy can meet the problem's constraint.

    Args:
        problem: Of either kind.
        effort: More buys a tighter floor: 1 takes seconds, and 40 a minute or two.

    Returns:
        At a fixed horizon, bounds in dB, of which `best_db` is the highest. On the sequential
        problem, bounds on the risk, of which `risk_floor` is the highest.
    """
    check_problem(problem, "bounds")
    found = floors_of(problem, effort)
    for advice in kind_of(problem).report.advice(problem, asdict(found)):
        warnings.warn(advice, stacklevel=2)
    return found
