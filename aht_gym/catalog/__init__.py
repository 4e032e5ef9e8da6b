"""The built-in problems, their Gymnasium ids, and the families that they come from.

Each family is a function that returns a `Model`; give that to `AHT-Custom-v0` for any size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym

from aht_gym.catalog.anomaly import anomaly_search
from aht_gym.catalog.coding import feedback_coding
from aht_gym.catalog.gaussian import gaussian_search
from aht_gym.catalog.group_testing import group_testing
from aht_gym.catalog.location import location_search
from aht_gym.catalog.random_models import random_model
from aht_gym.catalog.sensors import four_sensor, rare_alarm, two_sensor
from aht_gym.model import Model
from aht_gym.problem import DEFAULT_HORIZON

__all__ = [
    "anomaly_search",
    "feedback_coding",
    "four_sensor",
    "gaussian_search",
    "group_testing",
    "location_search",
    "names",
    "random_model",
    "rare_alarm",
    "two_sensor",
]


@dataclass(frozen=True)
class Entry:
    env_id: str
    build: Callable[[], Model]
    horizon: int = DEFAULT_HORIZON
    target: int | None = 0

    @property
    def settings(self) -> dict[str, Any]:
        return {"horizon": self.horizon, "target": self.target}


@dataclass(frozen=True)
class SequentialEntry:
    env_id: str
    build: Callable[[], Model]
    penalty: float = 1000
    costs: tuple[float, ...] | None = None
    horizon: int | None = None

    @property
    def settings(self) -> dict[str, Any]:
        values = {key: getattr(self, key) for key in ("penalty", "costs", "horizon")}
        return {key: value for key, value in values.items() if value is not None}


def _tiers(
    name: str, family: Callable[..., Model], target: int | None, **tiers: tuple[tuple, int]
) -> dict[str, Entry]:
    """Each tier is (the family's arguments, the horizon)."""
    stem = "".join(word.title() for word in family.__name__.split("_"))
    return {
        f"{name}-{tier}": Entry(
            f"AHT-{stem}-{tier.title()}-v0", partial(family, *arguments), horizon, target
        )
        for tier, (arguments, horizon) in tiers.items()
    }


ENTRIES = {
    "two-sensor": Entry("AHT-TwoSensor-v0", two_sensor),
    "four-sensor": Entry("AHT-FourSensor-v0", four_sensor),
    "rare-alarm": Entry("AHT-RareAlarm-v0", rare_alarm),
    **_tiers("anomaly", anomaly_search, 0, easy=((4,), 60), medium=((12,), 200), hard=((32,), 600)),
    **_tiers("group", group_testing, 0, easy=((4,), 60), medium=((8,), 120), hard=((16,), 300)),
    **_tiers(
        "location", location_search, None, easy=((5,), 40), medium=((8,), 70), hard=((64,), 120)
    ),
    **_tiers("coding", feedback_coding, None, easy=((4,), 25), medium=((8,), 55), hard=((32,), 70)),
    **_tiers(
        "random",
        random_model,
        0,
        easy=((4, 4, 3), 60),
        medium=((6, 8, 4, 2), 100),
        hard=((12, 16, 4), 200),
    ),
}


SEQUENTIAL_ENTRIES = {
    "two-sensor-stop": SequentialEntry("AHT-Sequential-TwoSensor-v0", two_sensor),
    "four-sensor-stop": SequentialEntry("AHT-Sequential-FourSensor-v0", four_sensor),
    "four-sensor-costs": SequentialEntry(
        "AHT-Sequential-FourSensorCosts-v0", four_sensor, 10_000, (1, 1, 2, 2)
    ),
    **{
        f"{name}-{tier}": SequentialEntry(
            f"AHT-{stem}-{tier.title()}-v0", partial(gaussian_search, *sizes), horizon=cap
        )
        for name, stem, tier, sizes, cap in (
            ("gaussian", "GaussianSearch", "easy", (4, 1), None),
            ("gaussian", "GaussianSearch", "medium", (10, 1), 300),
            ("gaussian", "GaussianSearch", "hard", (20, 1), None),
            ("multi", "MultiSearch", "easy", (4, 2, 1.5), None),
            ("multi", "MultiSearch", "medium", (6, 2, 1.5), None),
            ("multi", "MultiSearch", "hard", (8, 3, 1.5), None),
        )
    },
}
EVERY_ENTRY: dict[str, Entry | SequentialEntry] = {**ENTRIES, **SEQUENTIAL_ENTRIES}


def names(sequential: bool = False) -> list[str]:
    """The names of the built-in problems: those with a fixed horizon, or the sequential ones."""
    return list(SEQUENTIAL_ENTRIES if sequential else ENTRIES)


def register_envs() -> None:
    for entries, custom, single, vector in (
        (
            ENTRIES,
            "AHT-Custom-v0",
            "single:HypothesisTestingEnv",
            "vector:HypothesisTestingVectorEnv",
        ),
        (
            SEQUENTIAL_ENTRIES,
            "AHT-Sequential-v0",
            "sequential:SequentialTestingEnv",
            "sequential:SequentialTestingVectorEnv",
        ),
    ):
        models = {EVERY_ENTRY[name].env_id: {"model": name} for name in entries}
        for env_id, arguments in {**models, custom: {}}.items():
            gym.register(
                env_id,
                entry_point=f"aht_gym.envs.{single}",
                vector_entry_point=f"aht_gym.envs.{vector}",
                kwargs=arguments,
                # The env checks its own order of calls, and the tests run Gymnasium's checker.
                order_enforce=False,
                disable_env_checker=True,
            )
