"""Between a problem over sets of probes, and the single probes and settings that state it."""

from collections.abc import Mapping
from typing import Any

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, whole_number
from aht_gym.core.models.model import Model
from aht_gym.core.models.probe_sets import ProbeSets
from aht_gym.core.problems.prices import Costs, checked_costs, price

PROBING = ("probes", "step_cost")
"""The settings that a model of sets stands for."""


def exact_sets(model: Model, probes: int = 1, step_cost: float | None = None) -> Model:
    """At a fixed horizon, every set has the same size."""
    if step_cost is not None:
        raise InputError(
            "step_cost belongs to the sequential problem. Give a penalty, a max-error or a budget."
        )
    probes = _count(probes)
    return model if probes == 1 else ProbeSets(model, probes, probes)


def priced_sets(
    model: Model, costs: Costs | None = None, probes: int = 1, step_cost: float = 0.0
) -> tuple[Model, dict[str, Any]]:
    """The sets of up to so many probes, and the prices that a `SequentialProblem` takes."""
    if _count(probes) == 1:
        return model, {"costs": costs, "step_cost": step_cost}
    step_cost = price("The cost of a step", step_cost)
    own = checked_costs(model, costs, may_be_free=step_cost > 0)
    sets = ProbeSets(model, 1, _count(probes), own, step_cost)
    return sets, {"costs": sets.costs}


def by_single_probes(model: Model, settings: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
    """The inverse of those. Sets that have since got costs or limits of their own stay sets."""
    if not isinstance(model, ProbeSets) or model.max_uses:
        return model, dict(settings)
    stated: dict[str, Any] = {"probes": model.probes}
    if model.probe_costs:
        if "target" in settings or settings.get("costs", model.costs) != model.costs:
            return model, dict(settings)
        stated |= {"costs": list(model.probe_costs), "step_cost": model.step_cost}
    elif "costs" in settings:
        return model, dict(settings)
    return model.single.replace(classes=model.classes), {**settings, **stated}


def _count(probes: int) -> int:
    return whole_number("The number of probes", probes, 1, limits.EXPERIMENTS)
