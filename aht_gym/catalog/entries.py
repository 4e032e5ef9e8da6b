"""The table of named problems."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from aht_gym import catalog
from aht_gym.catalog import diagnosis, ids
from aht_gym.core.models.model import Model
from aht_gym.core.problems.fixed_horizon import DEFAULT_HORIZON


@dataclass(frozen=True)
class Entry:
    """A named problem: its model, and the keyword arguments that make the problem of it."""

    env_id: str
    build: Callable[[], Model]
    settings: Mapping[str, Any]


def _entry(env_id: str, family: str, *arguments: object, **settings: object) -> Entry:
    """Its model is a call of this function of the catalog, whose module loads only then."""
    return Entry(env_id, partial(_build, family, *arguments), settings)


def _build(family: str, *arguments: object) -> Model:
    return getattr(catalog, family)(*arguments)


def _tiers(
    name: str, family: str, target: int | None, **tiers: tuple[tuple, int]
) -> dict[str, Entry]:
    """Each tier is (the family's arguments, the horizon)."""
    stem = "".join(word.title() for word in family.split("_"))
    return {
        f"{name}-{tier}": _entry(
            f"AHT-{stem}-{tier.title()}-v2", family, *arguments, horizon=horizon, target=target
        )
        for tier, (arguments, horizon) in tiers.items()
    }


def _search(stem: str, *arguments: float, **settings: int) -> Entry:
    return _entry(f"AHT-{stem}-v0", "gaussian_search", *arguments, penalty=1000, **settings)


ENTRIES = {
    "two-sensor": _entry("AHT-TwoSensor-v2", "two_sensor", horizon=DEFAULT_HORIZON, target=0),
    "four-sensor": _entry("AHT-FourSensor-v2", "four_sensor", horizon=DEFAULT_HORIZON, target=0),
    "rare-alarm": _entry("AHT-RareAlarm-v2", "rare_alarm", horizon=DEFAULT_HORIZON, target=0),
    **_tiers(
        "anomaly", "anomaly_search", 0, easy=((4,), 60), medium=((12,), 200), hard=((32,), 600)
    ),
    **_tiers("group", "group_testing", 0, easy=((4,), 60), medium=((8,), 120), hard=((16,), 300)),
    **_tiers(
        "location", "location_search", None, easy=((5,), 40), medium=((8,), 70), hard=((64,), 120)
    ),
    **_tiers(
        "coding", "feedback_coding", None, easy=((4,), 25), medium=((8,), 55), hard=((32,), 70)
    ),
    **_tiers(
        "random",
        "random_model",
        0,
        easy=((4, 4, 3), 60),
        medium=((6, 8, 4, 2), 100),
        hard=((12, 16, 4), 200),
    ),
}

SEQUENTIAL_ENTRIES = {
    "two-sensor-stop": _entry("AHT-Sequential-TwoSensor-v0", "two_sensor", penalty=1000),
    "four-sensor-stop": _entry("AHT-Sequential-FourSensor-v0", "four_sensor", penalty=1000),
    "four-sensor-costs": _entry(
        "AHT-Sequential-FourSensorCosts-v0", "four_sensor", penalty=10_000, costs=(1, 1, 2, 2)
    ),
    "gaussian-easy": _search("GaussianSearch-Easy", 4, 1),
    "gaussian-medium": _search("GaussianSearch-Medium", 10, 1, horizon=300),
    "gaussian-hard": _search("GaussianSearch-Hard", 20, 1),
    "multi-easy": _search("MultiSearch-Easy", 4, 2, 1.5),
    "multi-medium": _search("MultiSearch-Medium", 6, 2, 1.5),
    "multi-hard": _search("MultiSearch-Hard", 8, 3, 1.5),
}

SINGLE_USE_ENTRIES = {
    "cube-clean": _entry("AHT-CubeClean-v0", "cube", 0.1, budget=5),
    "cube": _entry("AHT-Cube-v0", "cube", budget=5),
    "cube-nm": _entry("AHT-CubeNM-v0", "cube_nm", budget=5),
    "fault-diagnosis": _entry(
        "AHT-FaultDiagnosis-v0", "fault_diagnosis", penalty=diagnosis.PENALTY, costs=diagnosis.COSTS
    ),
    "exam": _entry("AHT-Exam-v0", "pass_fail_exam", penalty=200),
    "best-arm": _entry("AHT-BestArm-v0", "best_arm", budget=20),
}

# The benchmark has no suite for these: sure tests, ranked arms, and several probes a step.
_OTHER_ENTRIES = {
    "fault-dictionary": _entry("AHT-FaultDictionary-v0", "fault_dictionary", max_error=0),
    "twenty-questions": _entry("AHT-TwentyQuestions-v0", "twenty_questions", max_error=0),
    "mastermind": _entry("AHT-Mastermind-v0", "mastermind", max_error=0),
    "noiseless-pools": _entry("AHT-NoiselessPools-v0", "noiseless_pools", max_error=0),
    "ranked-arms": _entry("AHT-RankedArms-v0", "ranked_arms", max_error=0.02, horizon=100),
    "faulty-processes": _entry(
        "AHT-FaultyProcesses-v0",
        "faulty_processes",
        penalty=100,
        probes=3,
        step_cost=1,
        costs=(0.25,) * 3,
    ),
}

BUILT_IN = ENTRIES | SEQUENTIAL_ENTRIES | SINGLE_USE_ENTRIES | _OTHER_ENTRIES
EVERY_ENTRY = dict(BUILT_IN)
"""With those that `register_problem` has added."""


def entry_of(source: object) -> Entry | None:
    """The entry that a name or an env id stands for, if it stands for one."""
    if not isinstance(source, str):
        return None
    return EVERY_ENTRY.get(source) or EVERY_ENTRY.get(ids.name_of(source))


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


def register_envs() -> None:
    """A plain id and a dense one for each built-in problem, and for a model of one's own."""
    for name, entry in BUILT_IN.items():
        kind = "fixed-horizon" if name in ENTRIES else "sequential"
        ids.register_twins(entry.env_id, ids.dense_id(entry.env_id), kind, model=name)
    for kind, env_id in ids.GENERIC_IDS.items():
        ids.register_twins(env_id, ids.dense_id(env_id), kind)
    ids.register("AHT-Text-v0", "aht_gym.envs.text.env:TextEnv")
