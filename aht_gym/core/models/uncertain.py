"""A stated table that may be a little wrong.

Each row of the true table is taken to be a Dirichlet draw around the stated row. One number sets
how far: the standard deviation that a probability of ½ has. Zeros stay zeros.
"""

import hashlib
from functools import cached_property
from typing import Self

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, number_between, whole_number
from aht_gym.core.models.model import Model, read_only
from aht_gym.core.models.probe_sets import refuse_probe_sets

_LEAST_PROBABILITY = 1e-200  # so that a draw never makes a new zero


def _concentration(model: Model, deviation: float) -> np.ndarray:
    """The Dirichlet parameters. If a row's sum to A, then p has the variance p(1 − p)/(A + 1)."""
    deviation = number_between("The table's standard deviation", deviation, 0, 0.5)
    return (0.25 / max(deviation, 1e-9) ** 2 - 1) * model.likelihoods


class UncertainModel(Model):
    """Its beliefs allow for that by the posterior predictive, as a `FittedModel`'s do."""

    concentration: np.ndarray

    def __init__(self, table: Model, deviation: float) -> None:
        if table.fitted:
            raise InputError(
                "This model already allows for an uncertain table. To replace that allowance with "
                "your own, trust its table as well."
            )
        self._copy_attributes(table)
        self._trusted = table
        self.concentration = read_only(_concentration(table, deviation))
        self.deviation = float(deviation)
        self._freeze()

    def merged(self) -> Self:
        return type(self)(self.trusted.merged(), self.deviation)

    @cached_property
    def _fingerprint(self) -> bytes:
        return hashlib.sha256(self.trusted._fingerprint + repr(self.deviation).encode()).digest()


def perturbed_models(
    model: Model, deviation: float, count: int = 100, seed: int = 0
) -> list[Model]:
    """Draw true tables around a stated one, for `true_model`.

    Each row is a Dirichlet draw whose mean is the stated row. Zeros stay zeros.

    Args:
        model: The stated model.
        deviation: The standard deviation that a probability of ½ is to have.
        count: How many to draw.
        seed: Which ones. `compare --table-error` draws those of its own seed.

    Returns:
        The models, each with the stated one's names and prior.
    """
    if not isinstance(model, Model):
        raise InputError(f"perturbed_models needs a Model, not {type(model).__name__}.")
    refuse_probe_sets(model, "A table's error")
    most = limits.TRUE_TABLE_CELLS // model.likelihoods.size
    count = whole_number("The number of tables", count, 1, min(most, limits.TRUE_TABLES))
    random = np.random.default_rng(whole_number("The seed", seed, 0, 2**64 - 1))
    draws = random.gamma(_concentration(model, deviation), size=(count, *model.shape))
    draws = np.where(model.likelihoods > 0, np.maximum(draws, _LEAST_PROBABILITY), 0.0)
    return [model.with_table(table) for table in draws / draws.sum(axis=3, keepdims=True)]
