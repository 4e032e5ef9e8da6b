"""The keywords that all envs take, as types. The envs' docstrings say what they mean.

One that is None, or `target=...`, has its default.
"""

from collections.abc import Sequence
from typing import TypedDict

from aht_gym.core.models.structure import Classes, MaxUses
from aht_gym.files.loading import ProblemSource
from aht_gym.files.true_models import TrueModel


class SharedKeywords(TypedDict, total=False):
    models: Sequence[ProblemSource] | None
    observe_table: bool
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
