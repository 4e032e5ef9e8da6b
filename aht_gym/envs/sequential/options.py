"""The sequential env's keyword arguments, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aht_gym._utils.cache import remembered
from aht_gym._utils.errors import InputError, number_between, one_of
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.envs.common.options import Options
from aht_gym.strategies.stopping_rules import cutoff_offsets, first_order_cutoffs, shadow_penalty

TUNED = "tuned"
"""As a `threshold`: stop where the greedy baseline does best to stop."""

_TUNING_EPISODES = 8192
_REWARDS = ("decision", "expected", "shaped", "confidence", "regret")


@dataclass(frozen=True)
class SequentialOptions(Options):
    """See `SequentialTestingEnv` for their meaning."""

    problem: SequentialProblem
    threshold: float | str | None = None

    def __post_init__(self) -> None:
        if self.decision is None:
            object.__setattr__(self, "decision", "agent" if self.threshold is None else "rule")
        super().__post_init__()
        one_of("reward of the sequential problem", self.reward, _REWARDS)
        if self.threshold is None:
            return
        if not (isinstance(self.threshold, str) and self.threshold == TUNED):
            number_between(f"The threshold, a posterior or {TUNED!r},", self.threshold, 0, 1)
        if self.decision == "agent":
            raise InputError("A threshold is for decision='rule': here the agent stops.")

    def stop_cutoffs(self) -> np.ndarray | None:
        if self.decision == "agent":
            return None
        if self.threshold is None:
            return first_order_cutoffs(self.problem)
        if isinstance(self.threshold, str):
            return _tuned_cutoffs(self.problem)
        log_odds = math.log(self.threshold / (1 - self.threshold))
        return np.full(len(self.problem.model.labels), log_odds)

    @classmethod
    def for_training(cls, problem: BaseProblem, given: Mapping[str, object]) -> dict[str, object]:
        chosen = super().for_training(problem, given)
        # The default stop rests on long-run rates, which mean little where tests run out.
        runs_out = problem.restricted and not problem.budget
        if runs_out and given.get("decision") != "agent":
            chosen["threshold"] = TUNED
        return chosen


@lru_cache(maxsize=16)
def penalty_for(problem: SequentialProblem) -> float:
    """The penalty that stands for a `max_error` in the reward."""
    if problem.asks_certainty:
        return shadow_penalty(problem)

    def search() -> float:
        from aht_gym.envs.sequential.penalty import least_penalty

        return least_penalty(problem)

    return float(remembered(__name__, problem._key, search, "finding the penalty"))


@lru_cache(maxsize=8)
def _tuned_cutoffs(problem: SequentialProblem) -> np.ndarray:
    """[K]: where `info-gain` does best to stop."""

    def tune() -> list[float]:
        from aht_gym.simulation.scores.stop_tuning import tuned
        from aht_gym.strategies.one_step import class_information

        stopping = tuned(problem, class_information(problem), episodes=_TUNING_EPISODES)
        return (stopping.cutoff + cutoff_offsets(problem)).tolist()

    return np.array(remembered(__name__, problem._key, tune, "tuning the stop"))
