"""The sequential env's keyword arguments, checked."""

from collections.abc import Mapping
from dataclasses import dataclass

from aht_gym._utils.errors import InputError, number_between, one_of
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.kinds.episodes.options import Options

TUNED = "tuned"
"""As a `threshold`: stop where the greedy baseline does best to stop."""

_REWARDS = ("decision", "expected", "shaped", "regret")


@dataclass(frozen=True)
class SequentialOptions(Options):
    """See `SequentialTestingEnv` for their meaning."""

    problem: SequentialProblem
    threshold: float | str | None = None

    def __post_init__(self) -> None:
        vars(self)["decision"] = self.decision or ("agent" if self.threshold is None else "rule")
        super().__post_init__()
        one_of("reward of the sequential problem", self.reward, _REWARDS)
        if self.threshold is None:
            return
        if not (isinstance(self.threshold, str) and self.threshold == TUNED):
            number_between(f"The threshold, a posterior or {TUNED!r},", self.threshold, 0, 1)
        if self.decision == "agent":
            raise InputError("A threshold is for decision='rule': here the agent stops.")

    @classmethod
    def for_training(cls, problem: BaseProblem, given: Mapping[str, object]) -> dict[str, object]:
        chosen = super().for_training(problem, given)
        # The default stop rests on long-run rates, which mean little where tests run out.
        runs_out = problem.restricted and not problem.budget
        if runs_out and given.get("decision") != "agent":
            chosen["threshold"] = TUNED
        return chosen
