"""The options of the env with a fixed horizon."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from aht_gym._utils.errors import InputError, one_of
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.thresholds import BALANCED, Threshold
from aht_gym.envs.common.options import Options


@dataclass(frozen=True)
class FixedHorizonOptions(Options):
    """See `HypothesisTestingEnv` for their meaning."""

    problem: Problem
    reward: str = "loss"
    decision: str = "rule"
    truth: str = "prior"
    threshold: Threshold = BALANCED

    pooling: ClassVar = 6.0
    """Of the `Potential`. With it, the experiment that pays most now is a good one, as a
    short-sighted learner needs."""

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("reward", self.reward, ("decision", "expected", "loss", "shaped", "confidence"))
        one_of("truth", self.truth, ("prior", "target"))
        if self.truth == "target" and self.problem.symmetric:
            raise InputError("truth='target' needs a target, and the symmetric problem has none.")
        incurred = self.reward == "decision" or (self.reward == "loss" and self.other_outcomes)
        if self.given_target and self.decision == "agent" and incurred:
            raise InputError(
                f"truth='target' with decision='agent' and reward={self.reward!r} can be gamed: "
                "declaring the target would always pay. Use truth='prior'."
            )

    @property
    def given_target(self) -> bool:
        return self.truth == "target"

    @classmethod
    def for_training(cls, problem: BaseProblem, given: Mapping[str, object]) -> dict[str, object]:
        chosen = super().for_training(problem, given)
        # Under the target alone, only a reward from the posterior knows of wrong declarations.
        trusted = chosen["reward"] == "shaped"
        reward = given.get("reward", chosen["reward"])
        from_posterior = trusted and reward in ("expected", "loss", "shaped")
        truth = "target" if from_posterior and not problem.symmetric else "prior"
        return chosen | {"truth": truth}
