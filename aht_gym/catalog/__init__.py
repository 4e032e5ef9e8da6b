"""The built-in problems, their Gymnasium ids, and the families that they come from.

Each family is a function that returns a `Model`; give that to `AHT-Custom-v2` for any size.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym

from aht_gym.catalog import diagnosis
from aht_gym.catalog.anomaly import anomaly_search
from aht_gym.catalog.bandits import best_arm
from aht_gym.catalog.coding import feedback_coding
from aht_gym.catalog.diagnosis import fault_diagnosis
from aht_gym.catalog.exams import item_bank, pass_fail_exam
from aht_gym.catalog.faults import faulty_processes
from aht_gym.catalog.feature_acquisition import cube, cube_nm
from aht_gym.catalog.gaussian import gaussian_search
from aht_gym.catalog.group_testing import group_testing
from aht_gym.catalog.location import location_search
from aht_gym.catalog.random_models import random_model
from aht_gym.catalog.sensors import four_sensor, rare_alarm, two_sensor
from aht_gym.catalog.sure_tests import (
    fault_dictionary,
    mastermind,
    noiseless_pools,
    twenty_questions,
)
from aht_gym.core.models.model import Model
from aht_gym.core.problems.fixed_horizon import DEFAULT_HORIZON

__all__ = [
    "anomaly_search",
    "best_arm",
    "cube",
    "cube_nm",
    "fault_diagnosis",
    "fault_dictionary",
    "faulty_processes",
    "feedback_coding",
    "four_sensor",
    "gaussian_search",
    "group_testing",
    "item_bank",
    "location_search",
    "mastermind",
    "names",
    "noiseless_pools",
    "pass_fail_exam",
    "random_model",
    "rare_alarm",
    "twenty_questions",
    "two_sensor",
]


@dataclass(frozen=True)
class Entry:
    """A named problem: its model, and the keyword arguments that make the problem of it."""

    env_id: str
    build: Callable[[], Model]
    settings: Mapping[str, Any]


def _fixed(
    env_id: str, build: Callable[[], Model], horizon: int = DEFAULT_HORIZON, target: int | None = 0
) -> Entry:
    return Entry(env_id, build, {"horizon": horizon, "target": target})


def _stopping(env_id: str, build: Callable[[], Model], penalty: float = 1000, **rest: Any) -> Entry:
    return Entry(env_id, build, {"penalty": penalty, **{k: x for k, x in rest.items() if x}})


def _tiers(
    name: str, family: Callable[..., Model], target: int | None, **tiers: tuple[tuple, int]
) -> dict[str, Entry]:
    """Each tier is (the family's arguments, the horizon)."""
    stem = "".join(word.title() for word in family.__name__.split("_"))
    return {
        f"{name}-{tier}": _fixed(
            f"AHT-{stem}-{tier.title()}-v2", partial(family, *arguments), horizon, target
        )
        for tier, (arguments, horizon) in tiers.items()
    }


ENTRIES = {
    "two-sensor": _fixed("AHT-TwoSensor-v2", two_sensor),
    "four-sensor": _fixed("AHT-FourSensor-v2", four_sensor),
    "rare-alarm": _fixed("AHT-RareAlarm-v2", rare_alarm),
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
    "two-sensor-stop": _stopping("AHT-Sequential-TwoSensor-v0", two_sensor),
    "four-sensor-stop": _stopping("AHT-Sequential-FourSensor-v0", four_sensor),
    "four-sensor-costs": _stopping(
        "AHT-Sequential-FourSensorCosts-v0", four_sensor, 10_000, costs=(1, 1, 2, 2)
    ),
    **{
        f"{name}-{tier}": _stopping(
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
SINGLE_USE_ENTRIES = {
    "cube-clean": Entry("AHT-CubeClean-v0", partial(cube, 0.1), {"budget": 5}),
    "cube": Entry("AHT-Cube-v0", cube, {"budget": 5}),
    "cube-nm": Entry("AHT-CubeNM-v0", cube_nm, {"budget": 5}),
    "fault-diagnosis": Entry(
        "AHT-FaultDiagnosis-v0",
        fault_diagnosis,
        {"penalty": diagnosis.PENALTY, "costs": diagnosis.COSTS},
    ),
    "exam": Entry("AHT-Exam-v0", pass_fail_exam, {"penalty": 200}),
    "best-arm": Entry("AHT-BestArm-v0", best_arm, {"budget": 20}),
}
# The benchmark has no suite for the last two groups: sure tests, and several probes a step.
SURE_ENTRIES = {
    "fault-dictionary": Entry("AHT-FaultDictionary-v0", fault_dictionary, {"max_error": 0}),
    "twenty-questions": Entry("AHT-TwentyQuestions-v0", twenty_questions, {"max_error": 0}),
    "mastermind": Entry("AHT-Mastermind-v0", mastermind, {"max_error": 0}),
    "noiseless-pools": Entry("AHT-NoiselessPools-v0", noiseless_pools, {"max_error": 0}),
}
_PROBED_ENTRIES = {
    "faulty-processes": _stopping(
        "AHT-FaultyProcesses-v0", faulty_processes, 100, probes=3, step_cost=1, costs=(0.25,) * 3
    )
}
BUILT_IN = ENTRIES | SEQUENTIAL_ENTRIES | SINGLE_USE_ENTRIES | SURE_ENTRIES | _PROBED_ENTRIES
EVERY_ENTRY = dict(BUILT_IN)
"""With those that `register_problem` has added."""


def names(sequential: bool = False, single_use: bool = False) -> list[str]:
    """The built-in problems of one suite: by default, those with a fixed horizon.

    Args:
        sequential: Those that stop early.
        single_use: Those with limited uses, classes or a budget.

    Returns:
        Their names, as `load_problem` takes them.
    """
    if single_use:
        return list(SINGLE_USE_ENTRIES)
    return list(SEQUENTIAL_ENTRIES if sequential else ENTRIES)


_FIXED_ENV = "aht_gym.envs.single:HypothesisTestingEnv"
_SEQUENTIAL_ENV = "aht_gym.envs.sequential:SequentialTestingEnv"
_VECTOR_ENVS = {
    _FIXED_ENV: "aht_gym.envs.vector:HypothesisTestingVectorEnv",
    _SEQUENTIAL_ENV: "aht_gym.envs.sequential:SequentialTestingVectorEnv",
}


def _register(env_id: str, entry_point: str, **options: object) -> None:
    gym.register(
        env_id,
        entry_point=entry_point,
        vector_entry_point=_VECTOR_ENVS[entry_point],
        kwargs=options,
        # The env checks its own order of calls, and the tests run Gymnasium's checker.
        order_enforce=False,
        disable_env_checker=True,
    )


def dense_id(env_id: str) -> str:
    """The id of a built-in id's twin, which has `preset="train"`."""
    return re.sub(r"(-v\d+)?$", "-Dense-v0", env_id, count=1)


def register_twins(env_id: str, twin_id: str, entry_point: str, **options: object) -> None:
    """Register an id, and its dense twin."""
    _register(env_id, entry_point, **options)
    _register(twin_id, entry_point, **options, preset="train")


def register_envs() -> None:
    models: dict[str, dict[str, str]] = {
        entry.env_id: {"model": name} for name, entry in BUILT_IN.items()
    }
    models |= {"AHT-Custom-v2": {}, "AHT-Sequential-v0": {}}
    for env_id, model in models.items():
        fixed = env_id.endswith("-v2")
        entry_point = _FIXED_ENV if fixed else _SEQUENTIAL_ENV
        options = {**model, "version": 2} if fixed else model
        register_twins(env_id, dense_id(env_id), entry_point, **options)
    # The older ids pay `decision`. On a symmetric problem only `balanced` ranks policies rightly.
    for name, entry in ENTRIES.items():
        stem = entry.env_id.removesuffix("-v2")
        if entry.settings["target"] is None:
            _register(f"{stem}-v1", _FIXED_ENV, model=name, threshold="balanced")
        else:
            _register(f"{stem}-v0", _FIXED_ENV, model=name)
    _register("AHT-Custom-v1", _FIXED_ENV, threshold="balanced")
    gym.register(
        "AHT-Text-v0",
        "aht_gym.envs.text.env:TextEnv",
        order_enforce=False,
        disable_env_checker=True,
    )
