"""Look-alikes of gymnax's spaces, for where it is not installed."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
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


@dataclass(frozen=True)
class Dict:
    spaces: dict[str, Discrete | Box]

    def contains(self, x: object) -> Array:
        inside = [space.contains(getattr(x, name)) for name, space in self.spaces.items()]
        return jnp.all(jnp.stack(inside))


def space_classes() -> ModuleType:
    """Gymnax's own if it is installed, as trainers test for those classes."""
    return import_module("gymnax.environments.spaces" if find_spec("gymnax") else __name__)
