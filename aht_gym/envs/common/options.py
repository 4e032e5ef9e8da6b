"""The envs' keyword arguments that every kind of problem shares, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError, number_between, one_of
from aht_gym.core.problems.base import BaseProblem
from aht_gym.files.true_models import TrueModel
from aht_gym.observations.observers import OBSERVATIONS, observation_space

RENDER_MODES = ["ansi", "rgb_array"]
AUTO = "auto"
"""As a `reward_scale`: the one that gives the `shaped` reward `AUTO_DEVIATION`."""

AUTO_DEVIATION = 4.0
"""A standard deviation under random play. DQN at its defaults learns less at 1, and at 30."""

_SOURCES = ("replay", "true_model")


@dataclass(frozen=True)
class Options:
    """See `HypothesisTestingEnv` for their meaning. Each kind adds its own in a subclass."""

    problem: BaseProblem
    observation: str = "belief"
    reward: str = "decision"
    decision: str | None = None
    replay: object = None
    label: str | None = None
    render_mode: str | None = None
    smoothing: float = 0.0
    trust_table: bool = False
    info: str = "usual"
    true_model: TrueModel | None = None
    reward_scale: float | str = 1.0

    def __post_init__(self) -> None:
        one_of("observation", self.observation, OBSERVATIONS)
        one_of("decision", self.decision, ("rule", "agent"))
        one_of("info", self.info, ("usual", "constant"))
        if self.reward_scale != AUTO:
            number_between(f"The reward_scale, if not {AUTO!r},", self.reward_scale, 0)
        elif self.reward != "shaped":
            raise InputError(f"reward_scale={AUTO!r} is for reward='shaped'. Give a number.")
        if self.render_mode is not None:
            one_of("render_mode", self.render_mode, RENDER_MODES)
        if self.replay is not None and self.true_model is not None:
            raise InputError("Outcomes come from replay or from true_model, not from both.")
        if self.other_outcomes and self.reward in ("expected", "shaped", "regret"):
            raise InputError(
                f"reward={self.reward!r} trusts the model's posterior, which {self.other_outcomes} "
                "puts in doubt. Use reward='decision', 'confidence' or, at a fixed horizon, "
                "'loss'."
            )
        if (self.replay is None) != (self.label is None):
            raise InputError("replay and label go together: a data file, and its truth column.")

    @property
    def other_outcomes(self) -> str | None:
        """The option that takes the outcomes from elsewhere than the model, if one does."""
        return next((key for key in _SOURCES if getattr(self, key) is not None), None)

    def cells_of_an_episode(self) -> int:
        """About how many numbers it takes in a step, for the limit on `num_envs`."""
        model = self.problem.model
        hypotheses, experiments, outcomes = model.shape
        cells = hypotheses + experiments + outcomes
        if self.observation == "experiments":
            cells += math.prod(observation_space(self.problem, "experiments").shape)
        if self.observation == "counts" or model.fitted:
            cells += experiments * outcomes
        return cells

    def stop_cutoffs(self) -> np.ndarray | None:
        """[K]: the confidence at which the env ends an episode early. None if it never does."""
        return None

    @classmethod
    def for_training(cls, problem: BaseProblem, given: Mapping[str, object]) -> dict[str, object]:
        """What `preset="train"` chooses. The options that were `given` go before these."""
        reward = "shaped" if all(given.get(key) is None for key in _SOURCES) else "decision"
        return {"observation": "features", "reward": reward, "decision": "rule"}


def check_reset_options(options: Mapping[str, Any], *known: str) -> None:
    for key in options.keys() - {"minari_autoseed"}:  # Minari's collector passes its own on
        one_of("reset option", key, known)
