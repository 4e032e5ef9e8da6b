"""The migration of env specs that release 0.2.0 and earlier ones stored, as in Minari data sets.

They name this module and `vector`. One with `version=2` means today's env. One with no version
leaves out the options that were then the defaults. No other module knows those.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.thresholds import BALANCED, CALIBRATED, Threshold
from aht_gym.envs.common.base import EnvBase
from aht_gym.envs.common.options import Options
from aht_gym.envs.fixed_horizon import env
from aht_gym.envs.fixed_horizon.options import FixedHorizonOptions
from aht_gym.files.loading import ProblemSource


@dataclass(frozen=True)
class _OlderOptions(FixedHorizonOptions):
    reward: str = "decision"
    threshold: Threshold = CALIBRATED
    pooling: ClassVar = 1.0

    @classmethod
    def for_training(cls, problem: BaseProblem, given: Mapping[str, object]) -> dict[str, object]:
        return super().for_training(problem, given) | {"threshold": BALANCED}


class FromStoredSpec(EnvBase):
    def _read_options(self, model: ProblemSource | None, keywords: Mapping[str, object]) -> Options:
        keywords = dict(keywords)
        if keywords.pop("version", None) is None:
            self.options_type = _OlderOptions
        return super()._read_options(model, keywords)


class HypothesisTestingEnv(FromStoredSpec, env.HypothesisTestingEnv):
    """The single env of a stored spec."""
