"""The sequential problem: each reading has a cost, and the agent decides when to stop."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, number_between
from aht_gym.core.models.model import Model, finite_log_likelihoods
from aht_gym.core.models.probe_sets import ProbeSets
from aht_gym.core.problems.base import BaseProblem, LinearObjective, check_horizon, check_model
from aht_gym.core.problems.prices import (
    Costs,
    LossTable,
    Penalty,
    checked_costs,
    checked_penalty,
    is_zero,
    positive_price,
    price,
)
from aht_gym.core.problems.separability import (
    as_posed,
    check_certainty,
    losses_after_joining,
    with_twins_joined,
)

BUDGET_SLACK = 1 + 1e-9
"""Spending may pass a budget by this factor, so that rounding never rules a test out."""

_LEAST_CAP = 100
_RULING_OUT = 5.0  # nats that it counts for, in guessing how long a test may take


@dataclass(init=False, unsafe_hash=True)  # the hash is safe, as it is `Immutable`
class SequentialProblem(BaseProblem):
    """Weigh the cost of readings against errors. Give one of `penalty`, `max_error` and `budget`.

    Args:
        model: The observation model. Any hypothesis, or any class if it has them, may be declared.
        penalty: L. The objective is the least Bayes risk: the readings' cost, plus L for a wrong
            declaration. L is a number, one for each true class by name, or a table by true and
            then declared class.
        max_error: δ. The objective is the least cost, with an error probability of at most δ.
            With 0 it is the least cost of being certain.
        budget: B. The objective is the least error probability, with no episode costing over B.
        costs: Of each experiment, in order or by name. 1 by default.
        horizon: A cap on the number of readings. By default it is too far to matter.
        inconclusive: The price of declaring ℵ. By default ℵ counts as the worst wrong declaration.
        step_cost: The cost of each step, beside its experiment's. The attribute `costs` has both.
    """

    kind = "sequential"
    stops = True
    target = None

    model: Model
    penalty: float | LossTable | None
    max_error: float | None
    costs: tuple[float, ...]
    horizon: int
    inconclusive: float | None
    budget: float | None = None

    def __init__(
        self,
        model: Model,
        penalty: Penalty | None = None,
        *,
        max_error: float | None = None,
        costs: Costs | None = None,
        horizon: int | None = None,
        inconclusive: float | None = None,
        budget: float | None = None,
        step_cost: float = 0.0,
    ) -> None:
        check_model(model)
        if sum(aim is not None for aim in (penalty, max_error, budget)) != 1:
            raise InputError(
                "The sequential problem takes a penalty, a max_error or a budget: just one."
            )
        if penalty is None and inconclusive is not None:
            raise InputError("A price for ℵ goes with a penalty, not with a max_error or a budget.")
        step_cost = price("The cost of a step", step_cost)
        own_costs = checked_costs(model, costs, may_be_free=step_cost > 0)
        self.costs = tuple(step_cost + cost for cost in own_costs)
        self._apart = {"costs": list(own_costs), "step_cost": step_cost} if step_cost else {}
        losses = None if penalty is None else checked_penalty(model, penalty)
        joined = with_twins_joined(model)
        if isinstance(losses, tuple) and joined is not model:
            table = losses_after_joining(model, joined, np.array(losses))
            losses = checked_penalty(joined, table.tolist())
        self.model = as_posed(model, joined)
        self.penalty = losses
        if is_zero(max_error):
            max_error = 0.0
            check_certainty(self.model)
        elif max_error is not None:
            max_error = number_between("The greatest error", max_error, 0, 1)
        if inconclusive is not None:
            inconclusive = positive_price("The price of ℵ", inconclusive)
        if budget is not None:
            budget = positive_price("The budget", budget)
        self.max_error = max_error
        self.inconclusive = inconclusive
        self.budget = budget
        if self.budget and min(self.costs) > self.budget * BUDGET_SLACK:
            raise InputError(
                f"The budget of {self.budget:g} buys no test: the cheapest costs "
                f"{min(self.costs):g}."
            )
        self.horizon = check_horizon(model, self.far_horizon if horizon is None else horizon)
        self._freeze()

    @cached_property
    def far_horizon(self) -> int:
        """The default cap: all the readings that are allowed, or else far more than are needed."""
        model = self.model
        costs = np.array(self.costs)
        if self.budget:
            left = self.budget * BUDGET_SLACK
            count = 0
            for u in np.argsort(costs):  # the cheapest first
                bought = int(min(model.use_limits[u], left // costs[u] if costs[u] else math.inf))
                left = left - bought * costs[u]
                count = count + bought
            return min(count, limits.HORIZON)
        if model.total_uses <= limits.HORIZON:
            return model.total_uses
        if model.deterministic or self.asks_certainty:  # enough to do every test
            return max(model.shape[1], _LEAST_CAP)
        ample = max(12 * self._readings_at_random(), _LEAST_CAP)
        return min(int(float(f"{ample:.2g}")), limits.HORIZON)

    def _readings_at_random(self) -> float:
        """About how many readings a test needs if it chooses its experiments at random."""
        model = self.model.mean
        table = model.likelihoods.reshape(len(model.likelihoods), -1)
        logs = finite_log_likelihoods(model, _RULING_OUT).reshape(len(table), -1)
        crossed = table @ logs.T / model.shape[1]
        divergences = np.diag(crossed)[:, None] - crossed
        rate = divergences[model.class_of[:, None] != model.class_of].min()
        cheapest = min(self.positive_costs)
        relative_penalty = 1 / self.max_error if self.max_error else self.loss_scale / cheapest
        nats = max(math.log(relative_penalty), 3) - math.log(model.prior.min()) + 2
        return nats / max(rate, 1e-9)

    @cached_property
    def errors(self) -> np.ndarray:
        """[K, K + 1]: 1 where a decision is an error, by true class. ℵ is one unless priced."""
        count = len(self.model.labels)
        table = 1 - np.eye(count, count + 1)
        table[:, -1] = self.inconclusive is None
        return table

    @cached_property
    def losses(self) -> np.ndarray:
        """[K, K + 1]: the loss of each decision, by true class. With no penalty an error is 1."""
        table = self.errors[:, :-1] * np.array(self.penalty or 1.0)
        worst = table.max(axis=1)
        return np.column_stack([table, np.full_like(worst, self.inconclusive or worst)])

    @cached_property
    def loss_scale(self) -> float:
        """The greatest loss of a wrong declaration."""
        return float(self.losses[:, :-1].max())

    @property
    def even_losses(self) -> bool:
        return not isinstance(self.penalty, tuple)

    @property
    def asks_certainty(self) -> bool:
        return self.max_error == 0

    def linear_objective(self) -> LinearObjective:
        costs = np.array(self.costs) * (self.budget is None)
        if self.max_error is not None:
            bounds = np.array([self.max_error])
            return LinearObjective(costs, 0 * self.losses, self.errors[None], bounds)
        return LinearObjective(costs, self.losses, self.errors[None][:0], np.zeros(0))

    def charging(self, penalty: float) -> "SequentialProblem":
        """The same, with this penalty for its objective."""
        kept = {key: getattr(self, key) for key in ("costs", "horizon", "inconclusive")}
        return SequentialProblem(self.model, penalty, **kept)

    @property
    def settings(self) -> dict[str, Any]:
        given = {key: getattr(self, key) for key in ("penalty", "max_error", "inconclusive")}
        given |= {"penalty": self._penalty_by_name(), "budget": self.budget}
        given["costs"] = list(self.costs)
        given["horizon"] = None if self.horizon == self.far_horizon else self.horizon
        return {key: value for key, value in given.items() if value is not None}

    @property
    def stated(self) -> dict[str, Any]:
        return self.settings | self._apart

    def _penalty_by_name(self) -> float | dict[str, dict[str, float]] | None:
        if not isinstance(self.penalty, tuple):
            return self.penalty
        labels = self.model.labels
        return {
            true: {name: loss for name, loss in zip(labels, row, strict=True) if name != true}
            for true, row in zip(labels, self.penalty, strict=True)
        }

    def to_dict(self) -> dict[str, Any]:
        keys = ("horizon", "penalty", "max_error", "costs", "inconclusive", "budget")
        fields = {key: getattr(self, key) for key in keys}
        return {"sequential": True, **fields, "penalty": self._penalty_by_name()}

    def summary(self) -> str:
        if self.penalty:
            words = "penalty" if self.even_losses else "penalty up to"
            aim = f"{words} {self.loss_scale:g}"
        else:
            aim = f"budget {self.budget:g}" if self.budget else f"error at most {self.max_error:g}"
        if set(self.costs) != {1}:
            aim += f", costs {min(self.costs):g} to {max(self.costs):g}"
        steps = "readings"
        if isinstance(self.model, ProbeSets):
            steps = f"steps of up to {self.model.probes} probes"
        return f"sequential, {aim}, at most {self.horizon:,} {steps}"


def check_stop(bound: float) -> float:
    return number_between("The posterior to stop at", bound, 0, 1)
