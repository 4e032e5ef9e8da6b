"""What an evaluation is asked for, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, number_between, one_of, whole_number
from aht_gym._utils.immutable import Immutable
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import check_stop
from aht_gym.core.streams import Purpose, check_seed

METHODS = ("auto", "sampled", "exact", "plain", "model")
TIME_LIMIT = 600.0
"""The default, in seconds, for reaching a precision."""


@dataclass
class Request(Immutable):
    """See `evaluate` for the fields.

    Attributes:
        purpose: Whose episodes are used.
        thresholds: Of a plain test to score, in place of the best randomised one.
        true_tables: [T, M, U, Y]. Each episode's outcomes come from one of these.
        by_the_model: Its own figure was asked for: by the method "model", which is otherwise
            "auto", or by naming how that is to be computed.
    """

    method: str = "auto"
    episodes: int | None = None
    seed: int = 0
    precision: float | None = None
    time_limit: float | None = None
    purpose: Purpose = Purpose.REPORT
    thresholds: tuple[float, ...] | None = None
    true_tables: np.ndarray | None = field(default=None, compare=False)
    stop_at: float | None = None
    progress: Callable[[float], None] | None = field(default=None, compare=False, repr=False)
    by_the_model: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        if one_of("method", self.method, METHODS) != "auto":
            self.by_the_model = True
        if self.method == "model":
            self.method = "auto"
        if self.stop_at is not None:
            check_stop(self.stop_at)
        self.seed = check_seed(self.seed)
        if self.precision is not None:
            number_between("The precision, in dB,", self.precision, 0)
            if self.true_tables is not None:
                raise InputError("Under a true model, give a number of episodes, not a precision.")
            if self.episodes is not None:
                raise InputError("Ask for a precision or for a number of episodes, not both.")
        elif self.time_limit is not None:
            raise InputError("A time limit is for reaching a precision, and none is asked for.")
        if self.time_limit not in (None, math.inf):
            number_between("The time limit, in seconds,", self.time_limit, 0)
        self._freeze()

    @property
    def key(self) -> tuple[int, int]:
        """The name of its random streams."""
        return self.seed, self.purpose

    def may_tilt(self, policy: Policy) -> bool:
        """Whether importance sampling may serve. It would mislead a policy that reads its batch."""
        return self.method != "plain" and not policy.reads_batch


def check_episodes(problem: BaseProblem, episodes: int | None, slowness: int = 1) -> int:
    """The episodes for each hypothesis: as given, or 100,000 and at most 300,000 in all."""
    runs = len(problem.declarable)
    if episodes is None:
        return max(min(100_000, max(2_000, 300_000 // runs)) // slowness, 256)
    episodes = whole_number("The number of episodes", episodes, 2, limits.EPISODES // runs)
    steps = episodes * runs * problem.horizon
    if steps > limits.SIMULATED_STEPS:
        raise InputError(
            f"Episodes × horizon is {steps:,}, past the limit of {limits.SIMULATED_STEPS:,}."
        )
    return episodes
