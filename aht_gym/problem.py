"""A model with a horizon, a tolerance and a target."""

from dataclasses import dataclass

import numpy as np

from aht_gym import limits
from aht_gym.errors import InputError, find, number_between, whole_number
from aht_gym.model import Model

INCONCLUSIVE = -1
"""The decision ℵ: no hypothesis is declared."""

DEFAULT_HORIZON = 200


def default_epsilon(horizon: int) -> float:
    """The paper's ε_N."""
    return min(0.05, 10 / horizon)


@dataclass(frozen=True, init=False)
class Problem:
    """Make wrong declarations rarest, while a true hypothesis is declared with chance 1 − ε.

    Args:
        model: The observation model.
        horizon: N, the number of experiments.
        epsilon: ε. By default min(0.05, 10/N).
        target: The one hypothesis that may be declared, by name or index (the paper's P1), or
            None if any may be (P2).
    """

    model: Model
    horizon: int
    epsilon: float
    target: int | None

    def __init__(
        self,
        model: Model,
        horizon: int = DEFAULT_HORIZON,
        epsilon: float | None = None,
        target: int | str | None = 0,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(
                f"A Problem needs a Model, not {type(model).__name__}. "
                "For a built-in name or a file, use load_problem."
            )
        horizon = whole_number("The horizon", horizon, 1, limits.HORIZON)
        if epsilon is None:
            epsilon = default_epsilon(horizon)
        vars(self).update(
            model=model,
            horizon=horizon,
            epsilon=number_between("epsilon", epsilon, 0, 1),
            target=None if target is None else find("hypothesis", target, model.hypotheses),
        )
        self._check_solvable()

    @property
    def symmetric(self) -> bool:
        """Whether this is P2."""
        return self.target is None

    @property
    def declarable(self) -> tuple[int, ...]:
        """The hypotheses that may be declared."""
        return tuple(range(self.model.shape[0])) if self.target is None else (self.target,)

    @property
    def _key(self) -> tuple:
        """Its content, the same in every process."""
        return self.model._fingerprint.hex(), self.horizon, self.epsilon, self.target

    def _check_solvable(self) -> None:
        hypotheses, experiments, _ = self.model.shape
        if self.symmetric and hypotheses**2 * experiments > limits.SYMMETRIC_CELLS:
            raise InputError(
                f"M·M·U is {hypotheses**2 * experiments:,}, past the symmetric problem's limit of "
                f"{limits.SYMMETRIC_CELLS:,}."
            )
        names = self.model.hypotheses
        for i in self.declarable:
            if twins := inseparable_from(self.model, i):
                raise InputError(
                    f"No experiment separates hypotheses {names[i]!r} and {names[twins[0]]!r}, so "
                    "D* = 0. Merge them, or add an experiment that tells them apart."
                )


def inseparable_from(model: Model, hypothesis: int) -> list[int]:
    """The other hypotheses under which every experiment behaves the same."""
    logs = model.log_likelihoods
    distance = np.abs(logs - logs[hypothesis]).max(axis=(1, 2))
    return [int(j) for j in np.flatnonzero(distance < 1e-7) if j != hypothesis]
