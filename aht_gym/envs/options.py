"""The envs' keyword arguments, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from aht_gym.envs.rewards import REWARDS
from aht_gym.errors import InputError, number_between, one_of, unknown
from aht_gym.files.loading import load_problem
from aht_gym.interface.observations import NEED_MEMORY, OBSERVATIONS
from aht_gym.problem import Problem
from aht_gym.sequential import SequentialProblem

RENDER_MODES = ["ansi", "rgb_array"]


@dataclass(frozen=True)
class _Shared:
    problem: Any
    observation: str = "belief"
    reward: str = "decision"
    replay: Any = None
    label: str | None = None
    render_mode: str | None = None
    smoothing: float = 0.0
    trust_table: bool = False
    info: str = "usual"

    def __post_init__(self) -> None:
        one_of("observation", self.observation, OBSERVATIONS)
        one_of("info", self.info, ("usual", "constant"))
        if self.render_mode is not None:
            one_of("render_mode", self.render_mode, RENDER_MODES)
        if self.replay is not None and self.reward in ("expected", "shaped"):
            raise InputError(
                f"reward={self.reward!r} trusts the model's posterior, which replay puts in doubt. "
                "Use reward='decision' or, at a fixed horizon, reward='confidence'."
            )
        if (self.replay is None) != (self.label is None):
            raise InputError("replay and label go together: a data file, and its truth column.")


@dataclass(frozen=True)
class Options(_Shared):
    """See `HypothesisTestingEnv` for their meaning."""

    problem: Problem
    decision: str = "rule"
    truth: str = "prior"
    threshold: Any = "calibrated"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("reward", self.reward, REWARDS)
        one_of("decision", self.decision, ("rule", "agent"))
        one_of("truth", self.truth, ("prior", "target"))
        if self.truth == "target" and self.problem.symmetric:
            raise InputError("truth='target' needs a target, and the symmetric problem has none.")
        if (self.truth, self.decision, self.reward) == ("target", "agent", "decision"):
            raise InputError(
                "truth='target' with decision='agent' and reward='decision' can be gamed: "
                "declaring the target would always pay. Use reward='expected' or truth='prior'."
            )


@dataclass(frozen=True)
class SequentialOptions(_Shared):
    """See `SequentialTestingEnv` for their meaning."""

    problem: SequentialProblem
    decision: str | None = None
    threshold: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("observation of the sequential problem", self.observation, ("belief", *NEED_MEMORY))
        one_of("reward of the sequential problem", self.reward, ("decision", "expected"))
        decision = self.decision or ("agent" if self.threshold is None else "rule")
        vars(self)["decision"] = one_of("decision", decision, ("rule", "agent"))
        if self.threshold is not None:
            number_between("The threshold, a posterior,", self.threshold, 0, 1)
            if decision == "agent":
                raise InputError("A threshold is for decision='rule': here the agent stops.")


class _UnknownOption(InputError, TypeError):
    """TorchRL tries `frameskip`, and drops it only on a TypeError in Python's own words."""


def read_options(model: Any, given: dict[str, Any], sequential: bool = False) -> Any:
    kind, custom, keys = _KINDS[sequential]
    _, other, foreign = _KINDS[not sequential]
    known = [*keys, *(field.name for field in fields(kind)[1:])]
    for key in given:
        if key not in known:
            advice = (
                f"{key!r} belongs to the other problem, and {other}."
                if key in foreign
                else unknown("env option", key, known)
            )
            raise _UnknownOption(f"{advice} (It is an unexpected keyword argument {key!r}.)")
    if model is None:
        raise InputError(f"{custom} needs model=: a Model, a Problem, a file or a built-in name.")
    problem = load_problem(
        model, **{key: given[key] for key in (*keys, "smoothing", "trust_table") if key in given}
    )
    if isinstance(problem, SequentialProblem) != sequential:
        raise InputError(
            f"{custom} needs penalty= or max_error=."
            if sequential
            else f"This problem is sequential, so its env is {other}."
        )
    return kind(problem, **{key: given[key] for key in given if key not in keys})


def check_reset_options(options: Mapping[str, Any], *known: str) -> None:
    for key in options.keys() - {"minari_autoseed"}:  # Minari's collector passes its own on
        one_of("reset option", key, known)


_KINDS: dict[bool, tuple[Any, str, tuple[str, ...]]] = {
    False: (Options, "AHT-Custom-v0", ("horizon", "epsilon", "target")),
    True: (
        SequentialOptions,
        "AHT-Sequential-v0",
        ("horizon", "penalty", "max_error", "costs", "inconclusive"),
    ),
}
