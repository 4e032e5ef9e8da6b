"""The SciPy distributions that a row of a model may be, as plain values."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aht_gym._utils.errors import InputError, listing, number_between, one_of

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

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

    def frozen(self) -> "rv_frozen":
        from scipy import stats

        return getattr(stats, self.name)(**dict(self.parameters))

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self.name, **dict(self.parameters)}


def is_distribution(row: object) -> bool:
    return isinstance(row, Distribution | Mapping) or hasattr(row, "dist") or hasattr(row, "icdf")


def read_distribution(row: Any) -> Distribution:
    """From a frozen SciPy distribution, or a mapping such as `to_dict` gives."""
    from scipy import stats

    if isinstance(row, Distribution):
        return row
    if isinstance(row, Mapping):
        given = {str(key).strip().casefold(): row[key] for key in row}
        listed = ()
        if "distribution" not in given:
            raise InputError(
                'It needs a "distribution", such as "norm", or a list of probabilities.'
            )
        name = str(given.pop("distribution")).strip().casefold()
    elif hasattr(row, "icdf"):
        name, given = _from_random_variable(row)
        listed = ()
    else:
        name = row.dist.name
        listed = row.args
        given = dict(row.kwds)
    family = getattr(stats, one_of("distribution", name, CONTINUOUS + DISCRETE))
    needed = family.shapes.split(", ") if family.shapes else []
    known = [*needed, "loc", *(["scale"] if name in CONTINUOUS else [])]
    given = dict(zip(known, listed, strict=False)) | given
    for key, value in given.items():
        low = 0 if one_of(f"parameter of {name}", key, known) == "scale" else -math.inf
        number_between(f"The {key} of {name}", value, low)
    absent = [key for key in needed if key not in given]
    if absent:
        raise InputError(f"The distribution {name} needs the parameter {listing(absent)}.")
    values = {key: float(given.get(key, key == "scale")) for key in known}
    if np.isnan(family.support(**values)[0]) or (name in DISCRETE and values["loc"] % 1):
        raise InputError(f"The distribution {name} cannot have the parameters {values}.")
    return Distribution(name, tuple(values.items()))


_VARIABLES = {  # SciPy's newer classes, by the names that they print
    "Normal": "norm",
    "StandardNormal": "norm",
    "Binomial": "binom",
    "StudentT": "t",
    "Weibull": "weibull_min",
    "ChiSquared": "chi2",
    "Exponential": "expon",
    "Lognormal": "lognorm",
    "NegativeBinomial": "nbinom",
    "Geometric": "geom",
}


def _from_random_variable(variable: Any) -> tuple[str, dict[str, float]]:
    """The family and parameters of such as `stats.Normal(mu=1)` or `2 *
    make_distribution(t)(df=3)`.

    They have no public way to ask, so the printed form is read, and checked against their
    quantiles.
    """
    from scipy import stats

    found = re.fullmatch(r"[^A-Z]*([A-Z]\w*)\(([^()]*)\)[^A-Za-df-z]*", str(variable))
    refusal = InputError(
        f"The distribution {variable} is not a shifted and scaled one of "
        f"{listing(CONTINUOUS + DISCRETE, 20)}."
    )
    name = found and _VARIABLES.get(found[1], found[1].lower())
    if not found or name not in CONTINUOUS + DISCRETE or np.ndim(variable.median()):
        raise refusal
    shapes = (getattr(stats, name).shapes or "").replace(",", " ").split()
    given = {key: float(getattr(variable, key, math.nan)) for key in shapes}
    levels = np.array([0.25, 0.75, 0.01, 0.5, 0.99])
    theirs = variable.icdf(levels)
    standard = getattr(stats, name)(**given).ppf(levels)
    scale = float(f"{np.ptp(theirs[:2]) / np.ptp(standard[:2]):.9g}") if name in CONTINUOUS else 1.0
    lowest = variable.support()[0]
    origin = getattr(stats, name).support(**given)[0]
    loc = lowest - scale * origin if np.isfinite(lowest) else theirs[3] - scale * standard[3]
    if not np.allclose(theirs - loc, scale * standard, rtol=1e-6, atol=1e-6 * scale):
        raise refusal
    loc = round(float(loc), 11 - math.floor(math.log10(scale)))
    return name, given | {"loc": loc} | ({"scale": scale} if name in CONTINUOUS else {})
