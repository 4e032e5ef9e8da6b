"""The sequential problem: pay for each reading, and stop when it is no longer worth it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aht_gym import limits
from aht_gym.errors import InputError, find, listing, number_between, whole_number
from aht_gym.model import Model
from aht_gym.problem import Problem, default_epsilon


@dataclass(frozen=True, init=False)
class SequentialProblem:
    """The least cost of readings, with a wrong declaration either charged or kept rare.

    Args:
        model: The observation model. Any hypothesis may be declared.
        penalty: L. The aim is the least Bayes risk: the readings' cost, plus L if wrong.
        max_error: δ, in place of a penalty. The aim is the least cost, wrong with chance at most δ.
        costs: Of each experiment, in order or by name. 1 by default.
        horizon: A cap on the number of readings. By default it is too far to matter.
        inconclusive: The price of declaring ℵ. By default ℵ counts as a wrong declaration.
    """

    model: Model
    penalty: float | None
    max_error: float | None
    costs: tuple[float, ...]
    horizon: int
    inconclusive: float | None

    def __init__(
        self,
        model: Model,
        penalty: float | None = None,
        *,
        max_error: float | None = None,
        costs: Any = None,
        horizon: int | None = None,
        inconclusive: float | None = None,
    ) -> None:
        Problem(model, target=None)  # refuses what is no model, or has two hypotheses alike
        if (penalty is None) == (max_error is None):
            raise InputError("The sequential problem takes a penalty or a max_error: just one.")
        if penalty is None and inconclusive is not None:
            raise InputError("A price for ℵ goes with a penalty, not with a max_error.")
        fields = vars(self)
        fields.update(model=model, costs=checked_costs(model, costs))
        for key, what, value, most in (
            ("penalty", "The penalty", penalty, limits.PRICE),
            ("max_error", "The greatest error", max_error, 1),
            ("inconclusive", "The price of ℵ", inconclusive, limits.PRICE),
        ):
            fields[key] = None if value is None else number_between(what, value, 0, most)
        cap = self.far_horizon if horizon is None else horizon
        fields["horizon"] = whole_number("The horizon", cap, 1, limits.HORIZON)

    @cached_property
    def far_horizon(self) -> int:
        """A dozen times the readings that choosing at random would need."""
        model = self.model.mean
        chances, logs = (x.reshape(len(x), -1) for x in (model.likelihoods, model.log_likelihoods))
        crossed = chances @ logs.T / model.shape[1]
        rate = (np.diag(crossed)[:, None] - crossed)[~np.eye(len(logs), dtype=bool)].min()
        stake = self.penalty / min(self.costs) if self.penalty else 1 / (self.max_error or 1)
        steps = 12 * (max(math.log(stake), 3) - math.log(model.prior.min()) + 2) / max(rate, 1e-9)
        return min(int(float(f"{max(steps, 100):.2g}")), limits.HORIZON)

    @cached_property
    def fixed(self) -> Problem:
        """The symmetric problem up to the cap, for whatever chooses or observes in both alike."""
        return Problem(self.model, self.horizon, 0.05, None)

    def charging(self, penalty: float) -> "SequentialProblem":
        """The same, with this penalty for its aim."""
        return SequentialProblem(
            self.model,
            penalty,
            costs=self.costs,
            horizon=self.horizon,
            inconclusive=self.inconclusive,
        )

    @property
    def _key(self) -> tuple:
        """Its content, the same in every process."""
        aim = (self.penalty, self.max_error, self.inconclusive)
        return self.model._fingerprint.hex(), self.horizon, self.costs, aim


AnyProblem = Problem | SequentialProblem


def checked_costs(model: Model, costs: Any) -> tuple[float, ...]:
    names = model.experiments
    if costs is None:
        return (1.0,) * len(names)
    if isinstance(costs, Mapping):
        given = {find("experiment in the costs", key, names): costs[key] for key in costs}
        if len(given) < len(costs):
            raise InputError(f"The costs name an experiment twice, among {listing(costs)}.")
        costs = [given.get(u, 1.0) for u in range(len(names))]
    if not isinstance(costs, list | tuple | np.ndarray) or len(costs) != len(names):
        raise InputError(
            f"The costs must be {len(names)} numbers, one for each of {listing(names)}, not "
            f"{costs!r}."
        )
    return tuple(
        number_between(f"The cost of {name!r}", cost, 0, limits.PRICE)
        for name, cost in zip(names, costs, strict=True)
    )


def fixed_only(problem: AnyProblem, what: str) -> Problem:
    if isinstance(problem, SequentialProblem):
        raise InputError(f"{what} is for the fixed horizon, and this problem is sequential.")
    return problem


def settings_of(problem: AnyProblem) -> dict[str, Any]:
    """The arguments that make it from its model, but for those that follow from the rest."""
    if isinstance(problem, Problem):
        own = problem.epsilon != default_epsilon(problem.horizon)
        return {
            "horizon": problem.horizon,
            **({"epsilon": problem.epsilon} if own else {}),
            "target": problem.target,
        }
    settings = {key: getattr(problem, key) for key in ("penalty", "max_error", "inconclusive")}
    settings |= {"costs": list(problem.costs)}
    settings |= {"horizon": None if problem.horizon == problem.far_horizon else problem.horizon}
    return {key: value for key, value in settings.items() if value is not None}


def with_model(problem: AnyProblem, model: Model) -> Any:
    """The same aim and horizon, on another model."""
    return type(problem)(model, **settings_of(problem) | {"horizon": problem.horizon})
