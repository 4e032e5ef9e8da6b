"""Log-beliefs as pairs of int32, so that adding them loses nothing.

The confidence in a class is its posterior log-odds. A calibrated threshold lies exactly on a value
that the confidence often takes, and the rounding of a long float32 sum would settle those ties at
random. So a `Fixed` is a fixed-point number: coarse·2⁻¹¹ + fine·2⁻⁴¹, with 0 ≤ fine < 2³⁰. Only
differences are ever turned into float32.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from aht_gym.core.beliefs import SAME_CONFIDENCE

_UNIT = 2.0**-11
_FINE_BITS = 30
RANGE = 2.0**29 * _UNIT
"""The greatest size of a number, in nats. Three of them can be added without overflow."""
_SHORT = 8  # the most terms for which a sum or a maximum is unrolled
_ROUNDING = 4e-7  # a few units in the last place of a float32


class Fixed(NamedTuple):
    coarse: Array
    fine: Array

    def pick(self, *index: ArrayLike) -> "Fixed":
        return Fixed(self.coarse[index], self.fine[index])

    def plus(self, other: "Fixed") -> "Fixed":
        fine = self.fine + other.fine
        return Fixed(self.coarse + other.coarse + (fine >> _FINE_BITS), fine & (2**_FINE_BITS - 1))

    def within_range(self) -> "Fixed":
        """What is ruled out stays at −`RANGE`, however much more is taken off it."""
        lowest = round(-RANGE / _UNIT)
        return Fixed(jnp.maximum(self.coarse, lowest), self.fine)

    def above(self, origin: Array) -> Array:
        """The float32 difference from a coarse value."""
        coarse = (self.coarse - origin).astype(jnp.float32) * _UNIT
        return coarse + self.fine.astype(jnp.float32) * (_UNIT / 2**_FINE_BITS)


def to_fixed(values: np.ndarray) -> Fixed:
    whole = np.rint(np.clip(values, -RANGE, RANGE) / _UNIT * 2**_FINE_BITS).astype(np.int64)
    coarse, fine = np.divmod(whole, 2**_FINE_BITS)
    return Fixed(jnp.asarray(coarse.astype(np.int32)), jnp.asarray(fine.astype(np.int32)))


def total(values: Array) -> Array:
    """On a CPU, a short sum is quicker unrolled, as it then fuses with its neighbours."""
    return reduce(jnp.add, values) if 0 < len(values) <= _SHORT else values.sum(dtype=values.dtype)


def greatest(values: Array) -> Array:
    return reduce(jnp.maximum, values) if len(values) <= _SHORT else values.max()


def log_sum_exp(logs: Fixed, among: ArrayLike = True) -> tuple[Array, Array]:
    """log Σ exp, as the greatest coarse value and a float32 rest that is precise when small."""
    top = greatest(jnp.where(among, logs.coarse, -(2**30)))
    behind = logs.above(top)
    leads = among & (logs.coarse == top)
    terms = jnp.where(leads, behind + behind**2 / 2, jnp.exp(jnp.minimum(behind, 0)))  # e^x − 1
    rest = total(jnp.where(among, terms, 0)) + (total(jnp.where(leads, 1.0, 0.0)) - 1)
    return top, jnp.log1p(rest)


def normalised(logs: Fixed) -> Array:
    """log ρ."""
    top, rest = log_sum_exp(logs)
    return logs.above(top) - rest


def margin(logs: Fixed, members: Array, cutoff: Fixed) -> tuple[Array, Array]:
    """The log-odds of `members` minus `cutoff`, and whether they reach it. A tie counts."""
    own, own_rest = log_sum_exp(logs, members)
    other, other_rest = log_sum_exp(logs, ~members)
    lead = own_rest - other_rest - cutoff.above(own - other)
    return lead, lead >= -SAME_CONFIDENCE - _ROUNDING * (own_rest + other_rest)
