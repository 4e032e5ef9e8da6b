"""Gymnasium's ids of our envs: registering them, and finding what one stands for."""

import os
import re

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from aht_gym._utils.errors import InputError

GENERIC_IDS = {"fixed-horizon": "AHT-Custom-v2", "sequential": "AHT-Sequential-v0"}
"""For each kind of problem, the id that takes any `model`."""

_ENTRY_POINTS = {
    "fixed-horizon": "aht_gym.envs.fixed_horizon.env:HypothesisTesting",
    "sequential": "aht_gym.envs.sequential:SequentialTesting",
}


def register(env_id: str, single: str, vector: str | None = None, **options: object) -> None:
    gym.register(
        env_id,
        entry_point=single,
        vector_entry_point=vector,
        kwargs=options,
        # The env checks its own order of calls, and the tests run Gymnasium's checker.
        order_enforce=False,
        disable_env_checker=True,
    )


def register_twins(env_id: str, twin_id: str, kind: str, **options: object) -> None:
    """Register an id, and its dense twin."""
    single = f"{_ENTRY_POINTS[kind]}Env"
    vector = f"{_ENTRY_POINTS[kind]}VectorEnv"
    register(env_id, single, vector, **options)
    register(twin_id, single, vector, **options, preset="train")


def dense_id(env_id: str) -> str:
    """The id of a built-in id's twin, which has `preset="train"`."""
    return re.sub(r"(-v\d+)?$", "-Dense-v0", env_id, count=1)


def spec_of(source: object) -> EnvSpec | None:
    """The spec of an env id, which is the newest if it has no version. None for anything else.

    An id of ours that is not registered gets Gymnasium's own message, which names the nearest.
    """
    if not isinstance(source, str) or os.path.exists(source):
        return None
    env_id = source.removeprefix("aht_gym:")
    versions = [spec for spec in gym.registry.values() if spec.id.rpartition("-v")[0] == env_id]
    if versions:
        return max(versions, key=lambda spec: spec.version or 0)
    if env_id not in gym.registry and not re.fullmatch(r"AHT-[\w-]+", env_id):
        return None
    try:
        return gym.spec(env_id)
    except gym.error.Error as error:
        raise InputError(str(error)) from None


def name_of(source: str) -> str:
    """The name of the problem that an env id poses. Any other text comes back as it is."""
    spec = spec_of(source)
    if spec is None:
        return source
    if spec.kwargs.keys() - {"preset"} != {"model"} or not isinstance(spec.kwargs["model"], str):
        raise InputError(f"{spec.id} poses no named problem. Give a problem's name, or its file.")
    return spec.kwargs["model"]
