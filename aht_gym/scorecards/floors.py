"""The best floors of any problem: those that ship for a built-in one, or those proved now.

`scripts/floors.py` makes the shipped ones.
"""

import hashlib
import json
import warnings
from dataclasses import asdict, replace
from functools import cache
from typing import overload

import numpy as np

from aht_gym._utils.cache import SHIPPED, remembered
from aht_gym._utils.formatting import Row
from aht_gym.bounds.common.effort import check_effort
from aht_gym.bounds.fixed_horizon.error_floors import Bounds
from aht_gym.bounds.sequential.risk_floors import RiskBounds
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.files.loading import as_problem
from aht_gym.scorecards.table import kind_of

FORMAT = 1
SHIPPED_FLOORS = SHIPPED.with_name("floors.json")
_BITS = 32  # of each probability, as processors differ in the last of its 53


@overload
def bounds(problem: Problem, effort: float = 1.0) -> Bounds: ...
@overload
def bounds(problem: SequentialProblem, effort: float = 1.0) -> RiskBounds: ...
@overload
def bounds(problem: BaseProblem, effort: float = 1.0) -> Bounds | RiskBounds: ...
def bounds(problem: BaseProblem | str, effort: float = 1.0) -> Bounds | RiskBounds:
    """Every proven lower bound that applies to a problem.

    Those of the built-in problems ship with the package. Any other's are proved, and cached on
    disk. It warns if more effort would help, or if no policy can meet the problem's constraint.

    Args:
        problem: Of either kind, or its name.
        effort: More buys a tighter floor: 1 takes seconds, and 40 a minute or two.

    Returns:
        At a fixed horizon, bounds in dB, of which `best_db` is the highest. On the sequential
        problem, bounds on the risk, of which `risk_floor` is the highest.
    """
    problem = as_problem(problem)
    found = floors_of(problem, effort)
    for advice in kind_of(problem).report.advice(problem, asdict(found)):
        warnings.warn(advice, stacklevel=2)
    return found


@overload
def floors_of(problem: Problem, effort: float = 1.0) -> Bounds: ...
@overload
def floors_of(problem: BaseProblem, effort: float = 1.0) -> Bounds | RiskBounds: ...
def floors_of(problem: BaseProblem, effort: float = 1.0) -> Bounds | RiskBounds:
    """`bounds`, with no warning. A shipped floor is proved again only for a greater effort."""
    if problem.model.fitted:
        found = floors_of(problem.with_model(problem.model.trusted), effort)
        return replace(found, best=f"{found.best}, if the table were known", known_table=True)
    check_effort(effort)
    kind = kind_of(problem)
    shipped = _shipped().get(content_key(problem))
    proofs = [shipped["bounds"]] if shipped else []

    def prove() -> Row:
        return asdict(kind.bounds(problem, effort))

    if not shipped or effort > shipped["effort"]:
        proofs.append(remembered(__name__, (problem._key, effort), prove, "proving the floor"))
    best = kind.report.highest(proofs)
    return RiskBounds(**best) if problem.stops else Bounds(**best)


def is_built_in(problem: BaseProblem) -> bool:
    """Whether it is one of ours, at its defaults."""
    return not problem.model.fitted and content_key(problem) in _shipped()


def content_key(problem: BaseProblem) -> str:
    """Of all that a floor depends on, and the same on every processor."""
    model = problem.model
    layout = (model.shape, model.class_of.tolist(), model.max_uses)
    digest = hashlib.sha256(
        repr((problem.kind, problem.horizon, problem.settings, layout)).encode()
    )
    for numbers in (model.likelihoods, model.prior):
        mantissas, exponents = np.frexp(numbers)
        digest.update(np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents).tobytes())
    return digest.hexdigest()[:32]


@cache
def _shipped() -> dict[str, Row]:
    return json.loads(SHIPPED_FLOORS.read_bytes())["floors"]
