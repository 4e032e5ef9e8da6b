"""The envs' keyword arguments, checked."""

from dataclasses import dataclass, fields
from typing import Any

from aht_gym.envs.rewards import REWARDS
from aht_gym.errors import InputError, one_of, unknown
from aht_gym.files.loading import load_problem
from aht_gym.interface.observations import OBSERVATIONS
from aht_gym.problem import Problem

RENDER_MODES = ["ansi", "rgb_array"]
_PROBLEM_KEYS = ("horizon", "epsilon", "target")


@dataclass(frozen=True)
class Options:
    """See `HypothesisTestingEnv` for their meaning."""

    problem: Problem
    observation: str = "belief"
    reward: str = "decision"
    decision: str = "rule"
    truth: str = "prior"
    threshold: Any = "calibrated"
    replay: Any = None
    label: str | None = None
    render_mode: str | None = None
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        one_of("observation", self.observation, OBSERVATIONS)
        one_of("reward", self.reward, REWARDS)
        one_of("decision", self.decision, ("rule", "agent"))
        one_of("truth", self.truth, ("prior", "target"))
        if self.render_mode is not None:
            one_of("render_mode", self.render_mode, RENDER_MODES)
        if self.truth == "target" and self.problem.symmetric:
            raise InputError("truth='target' needs a target, and the symmetric problem has none.")
        if (self.truth, self.decision, self.reward) == ("target", "agent", "decision"):
            raise InputError(
                "truth='target' with decision='agent' and reward='decision' can be gamed: "
                "declaring the target would always pay. Use reward='expected' or truth='prior'."
            )
        if self.replay is not None and self.reward in ("expected", "shaped"):
            raise InputError(
                f"reward={self.reward!r} trusts the model's posterior, which replay puts in doubt. "
                "Use reward='decision' or reward='confidence'."
            )
        if (self.replay is None) != (self.label is None):
            raise InputError("replay and label go together: a data file, and its truth column.")


class _UnknownOption(InputError, TypeError):
    """TorchRL tries `frameskip`, and drops it only on a TypeError in Python's own words."""


def read_options(model: Any, given: dict[str, Any]) -> Options:
    known = [*_PROBLEM_KEYS, *(field.name for field in fields(Options)[1:])]
    for key in given:
        if key not in known:
            advice = unknown("env option", key, known)
            raise _UnknownOption(f"{advice} (It is an unexpected keyword argument {key!r}.)")
    if model is None:
        raise InputError(
            "AHT-Custom-v0 needs model=: a Model, a Problem, a file or a built-in name."
        )
    settings = {key: given[key] for key in (*_PROBLEM_KEYS, "smoothing") if key in given}
    problem = load_problem(model, **settings)
    return Options(problem, **{key: given[key] for key in given if key not in _PROBLEM_KEYS})
