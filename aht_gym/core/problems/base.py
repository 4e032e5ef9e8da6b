"""What every kind of problem has."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, whole_number
from aht_gym._utils.immutable import Immutable
from aht_gym.core.models.model import Model

INCONCLUSIVE = -1
"""The decision ℵ: no hypothesis is declared."""

Settings = dict[str, Any]
"""Keywords of `load_problem` that pose a problem on a model, as a model file holds them."""

_FREE = 1e-3  # of the least price: what a free experiment is taken to cost, in order to divide


class LinearObjective(NamedTuple):
    """A problem as the least mean loss under linear constraints, as a constrained MDP is posed.

    A loss has a row for each true class, and a column for each declared class and then ℵ.

    Attributes:
        costs: [U], what each reading adds to the objective.
        losses: [K, K + 1], what the decision adds to it. A forbidden decision has ∞.
        constraints, bounds: [C, K, K + 1] and [C]. The mean of each must be at most its bound.
    """

    costs: np.ndarray
    losses: np.ndarray
    constraints: np.ndarray
    bounds: np.ndarray

    def lagrangian(self, multipliers: np.ndarray) -> np.ndarray:
        """[K, K + 1]: the losses, with each constraint added at its Lagrange multiplier."""
        return self.losses + np.tensordot(multipliers, self.constraints, axes=1)


class BaseProblem(Immutable, ABC):
    """A model, and what is asked of a policy on it. `aht_gym.scorecards` has the rest, by `kind`.

    Attributes:
        horizon: The number of experiments or, if the agent `stops`, a cap on it.
        stops: The agent may declare before the horizon.
        costs: Of each experiment.
        budget: The most that an episode may spend, if there is such a limit.
        target: The only class that may be declared, or None if any may be.
        name: That of its source, if `load_problem` made it from one. It is only for titles.
        source_costs: At a fixed horizon, those that apply if `load_problem` makes it sequential.
    """

    kind: ClassVar[str]
    stops: ClassVar[bool]
    model: Model
    horizon: int
    target: int | None
    costs: tuple[float, ...]
    budget: float | None = None
    name: str | None = None
    source_costs: tuple[float, ...] | None = None

    @property
    @abstractmethod
    def settings(self) -> Settings:
        """The arguments that make it from its model, but for those that follow from the rest."""

    @property
    def stated(self) -> Settings:
        """Its `settings`, with a step's cost apart from the experiments', so either can change."""
        return self.settings

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Its settings, as they head a JSON report."""

    @abstractmethod
    def summary(self) -> str:
        """Its settings in a line of text."""

    @abstractmethod
    def linear_objective(self) -> LinearObjective:
        """What exact dynamic programming and the actor-critic learner minimise."""

    def title(self, settings: str | None = None) -> str:
        """Its name, or else its size; and these settings, by default its `summary`."""
        size = "{} hypotheses, {} experiments".format(*self.model.shape)
        return f"{self.name or size}: {settings or self.summary()}"

    def why_not_trained_for(self, other: "BaseProblem") -> str | None:
        """Why a policy that was trained for this problem cannot serve `other`, on the same model.

        Returns:
            The end of a sentence that begins "It was trained for", or None if it can.
        """
        if self.settings == other.settings:
            return None
        return f"{self.settings}, not for {other.settings}."

    @property
    def even_losses(self) -> bool:
        """Whether every wrong declaration costs the same."""
        return True

    @property
    def asks_certainty(self) -> bool:
        """Whether no error at all is allowed."""
        return False

    @property
    def symmetric(self) -> bool:
        """Whether any class may be declared, as in the paper's P2."""
        return self.target is None

    @property
    def declarable(self) -> tuple[int, ...]:
        """The indices of the model's `labels` that may be declared."""
        return tuple(range(len(self.model.labels))) if self.target is None else (self.target,)

    @property
    def confirmable(self) -> tuple[int, ...]:
        """The hypotheses of the declarable classes."""
        return tuple(np.flatnonzero(np.isin(self.model.class_of, self.declarable)).tolist())

    @property
    def restricted(self) -> bool:
        """Whether limits on uses, or a budget, can rule an experiment out."""
        return self.model.max_uses is not None or self.budget is not None

    @cached_property
    def positive_costs(self) -> tuple[float, ...]:
        """The costs, with a small one for a free experiment, so that they can be divided by."""
        least = min((cost for cost in self.costs if cost > 0), default=1 / _FREE)
        return tuple(cost or _FREE * least for cost in self.costs)

    def with_model(self, model: Model) -> Self:
        """The same objective and horizon, on another model."""
        return type(self)(model, **self.stated | {"horizon": self.horizon})  # type: ignore[call-arg]

    def _from_source(self, name: str | None, costs: tuple[float, ...] | None) -> Self:
        """The same problem, with this `name` and these `source_costs`."""
        return self._with(name=name, source_costs=None if self.stops else costs)

    @property
    def _key(self) -> tuple:
        """Its content, the same in every process."""
        return self.model._fingerprint.hex(), self.kind, self.horizon, repr(self.settings)


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"A Problem needs a Model, not {type(model).__name__}. "
            "For a built-in name or a file, use load_problem."
        )


def check_horizon(model: Model, horizon: int) -> int:
    horizon = whole_number("The horizon", horizon, 1, limits.HORIZON)
    if horizon > model.total_uses:
        raise InputError(
            f"The horizon is {horizon:,}, but max_uses allows only {model.total_uses:,} readings "
            "in all. Shorten the horizon; or if a repeat is a fresh reading, raise --max-uses."
        )
    return horizon
