"""The envs in JAX, with gymnax's interface. Needs the extra `jax`."""

try:
    import jax as _jax  # noqa: F401
except ImportError as error:
    raise ImportError('aht_gym.jax needs JAX: pip install "aht-gym[jax]".') from error

from aht_gym.catalog.random_tables import random_models
from aht_gym.jax.env import Environment
from aht_gym.jax.making import make
from aht_gym.jax.structures import EnvParams, EnvState

__all__ = ["EnvParams", "EnvState", "Environment", "make", "random_models"]
