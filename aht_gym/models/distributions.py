"""The SciPy distributions that a row of a model may be, as plain values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aht_gym.checks.errors import InputError, listing, number_between, one_of

CONTINUOUS = (
    "norm",
    "expon",
    "gamma",
    "lognorm",
    "laplace",
    "t",
    "logistic",
    "weibull_min",
    "beta",
    "chi2",
    "rayleigh",
    "cauchy",
)
DISCRETE = ("poisson", "binom", "nbinom", "geom")


@dataclass(frozen=True)
class Distribution:
    """SciPy's `name`, with each parameter by SciPy's name for it."""

    name: str
    parameters: tuple[tuple[str, float], ...]

    @property
    def discrete(self) -> bool:
        return self.name in DISCRETE

    def frozen(self) -> Any:
        from scipy import stats

        return getattr(stats, self.name)(**dict(self.parameters))

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self.name, **dict(self.parameters)}


def is_distribution(row: Any) -> bool:
    return isinstance(row, Distribution | Mapping) or hasattr(row, "dist")


def read_distribution(row: Any) -> Distribution:
    """From a frozen SciPy distribution, or a mapping such as `to_dict` gives."""
    from scipy import stats

    if isinstance(row, Distribution):
        return row
    if isinstance(row, Mapping):
        given, listed = {str(key).strip().casefold(): row[key] for key in row}, ()
        if "distribution" not in given:
            raise InputError(
                'It needs a "distribution", such as "norm", or a list of probabilities.'
            )
        name = str(given.pop("distribution")).strip().casefold()
    else:
        name, listed, given = row.dist.name, row.args, dict(row.kwds)
    family = getattr(stats, one_of("distribution", name, CONTINUOUS + DISCRETE))
    needed = family.shapes.split(", ") if family.shapes else []
    known = [*needed, "loc", *["scale"] * (name in CONTINUOUS)]
    given = dict(zip(known, listed, strict=False)) | given
    for key, value in given.items():
        low = 0 if one_of(f"parameter of {name}", key, known) == "scale" else -math.inf
        number_between(f"The {key} of {name}", value, low)
    if absent := [key for key in needed if key not in given]:
        raise InputError(f"The distribution {name} needs the parameter {listing(absent)}.")
    values = {key: float(given.get(key, key == "scale")) for key in known}
    if np.isnan(family.support(**values)[0]) or (name in DISCRETE and values["loc"] % 1):
        raise InputError(f"The distribution {name} cannot have the parameters {values}.")
    return Distribution(name, tuple(values.items()))
