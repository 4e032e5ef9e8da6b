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


def _family(name: str, *arguments: object) -> Callable[[], Model]:
    """A call of this function of the catalog, whose module loads only then."""
    return partial(_build, name, *arguments)


def _build(family: str, *arguments: object) -> Model:
    return getattr(catalog, family)(*arguments)


def _fixed(
    env_id: str, build: Callable[[], Model], horizon: int = DEFAULT_HORIZON, target: int | None = 0
) -> Entry:
    return Entry(env_id, build, {"horizon": horizon, "target": target})


def _stopping(env_id: str, build: Callable[[], Model], penalty: float = 1000, **rest: Any) -> Entry:
    return Entry(env_id, build, {"penalty": penalty, **{k: x for k, x in rest.items() if x}})


def _tiers(
    name: str, family: str, target: int | None, **tiers: tuple[tuple, int]
) -> dict[str, Entry]:
    """Each tier is (the family's arguments, the horizon)."""
    stem = "".join(word.title() for word in family.split("_"))
    return {
        f"{name}-{tier}": _fixed(
            f"AHT-{stem}-{tier.title()}-v2", _family(family, *arguments), horizon, target
        )
        for tier, (arguments, horizon) in tiers.items()
    }


ENTRIES = {
    "two-sensor": _fixed("AHT-TwoSensor-v2", _family("two_sensor")),
    "four-sensor": _fixed("AHT-FourSensor-v2", _family("four_sensor")),
    "rare-alarm": _fixed("AHT-RareAlarm-v2", _family("rare_alarm")),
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
    "two-sensor-stop": _stopping("AHT-Sequential-TwoSensor-v0", _family("two_sensor")),
    "four-sensor-stop": _stopping("AHT-Sequential-FourSensor-v0", _family("four_sensor")),
    "four-sensor-costs": _stopping(
        "AHT-Sequential-FourSensorCosts-v0", _family("four_sensor"), 10_000, costs=(1, 1, 2, 2)
    ),
    **{
        f"{name}-{tier}": _stopping(
            f"AHT-{stem}-{tier.title()}-v0", _family("gaussian_search", *sizes), horizon=cap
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
    "cube-clean": Entry("AHT-CubeClean-v0", _family("cube", 0.1), {"budget": 5}),
    "cube": Entry("AHT-Cube-v0", _family("cube"), {"budget": 5}),
    "cube-nm": Entry("AHT-CubeNM-v0", _family("cube_nm"), {"budget": 5}),
    "fault-diagnosis": Entry(
        "AHT-FaultDiagnosis-v0",
        _family("fault_diagnosis"),
        {"penalty": diagnosis.PENALTY, "costs": diagnosis.COSTS},
    ),
    "exam": Entry("AHT-Exam-v0", _family("pass_fail_exam"), {"penalty": 200}),
    "best-arm": Entry("AHT-BestArm-v0", _family("best_arm"), {"budget": 20}),
}
# The benchmark has no suite for the last two groups: sure tests, and several probes a step.
SURE_ENTRIES = {
    "fault-dictionary": Entry(
        "AHT-FaultDictionary-v0", _family("fault_dictionary"), {"max_error": 0}
    ),
    "twenty-questions": Entry(
        "AHT-TwentyQuestions-v0", _family("twenty_questions"), {"max_error": 0}
    ),
    "mastermind": Entry("AHT-Mastermind-v0", _family("mastermind"), {"max_error": 0}),
    "noiseless-pools": Entry("AHT-NoiselessPools-v0", _family("noiseless_pools"), {"max_error": 0}),
}
_PROBED_ENTRIES = {
    "faulty-processes": _stopping(
        "AHT-FaultyProcesses-v0",
        _family("faulty_processes"),
        100,
        probes=3,
        step_cost=1,
        costs=(0.25,) * 3,
    )
}
BUILT_IN = ENTRIES | SEQUENTIAL_ENTRIES | SINGLE_USE_ENTRIES | SURE_ENTRIES | _PROBED_ENTRIES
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
