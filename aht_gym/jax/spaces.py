"""Spaces: gymnax's own if it is installed, as trainers test for those classes, or else
look-alikes.
"""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Discrete:
    n: int
    shape: ClassVar = ()
    dtype: ClassVar = jnp.int32

    def sample(self, key: Array) -> Array:
        return jax.random.randint(key, (), 0, self.n)

    def contains(self, x: Array) -> Array:
        return jnp.logical_and(x >= 0, x < self.n)


@dataclass(frozen=True)
class Box:
    low: Array
    high: Array
    shape: tuple[int, ...]
    dtype: ClassVar = jnp.float32

    def sample(self, key: Array) -> Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: Array) -> Array:
        return ((x >= self.low) & (x <= self.high)).all()


def discrete(n: int) -> Discrete:
    return (
        import_module("gymnax.environments.spaces").Discrete(n)
        if find_spec("gymnax")
        else Discrete(n)
    )


def box(low: Array, high: Array) -> Box:
    kind = import_module("gymnax.environments.spaces").Box if find_spec("gymnax") else Box
    return kind(low, high, low.shape)
