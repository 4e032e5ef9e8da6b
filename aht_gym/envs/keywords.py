"""The envs' keyword arguments, as types. The envs' docstrings say what they mean.

One that is None, or `target=...`, has its default.
"""

import os
from typing import TypedDict

from aht_gym.core.models.structure import Classes, MaxUses
from aht_gym.core.problems.prices import Costs, Penalty
from aht_gym.data.files.loading import Target
from aht_gym.data.files.true_models import TrueModel
from aht_gym.scoring.scores.calibration import Threshold


class SharedKeywords(TypedDict, total=False):
    horizon: int | None
    preset: str | None
    observation: str | None
    reward: str | None
    reward_scale: float | str | None
    decision: str | None
    smoothing: float
    trust_table: bool
    max_uses: MaxUses | None
    classes: Classes | None
    probes: int | None
    hypotheses_in: str | None
    pass_mark: float | None
    true_model: TrueModel | None
    replay: object
    label: str | None
    info: str | None
    render_mode: str | None


class FixedHorizonKeywords(SharedKeywords, total=False):
    epsilon: float | None
    target: Target
    version: int | None
    truth: str | None
    threshold: Threshold | None


class SequentialKeywords(SharedKeywords, total=False):
    penalty: Penalty | None
    max_error: float | None
    budget: float | None
    costs: Costs | str | os.PathLike[str] | None
    inconclusive: float | None
    step_cost: float | None
    threshold: float | str | None
