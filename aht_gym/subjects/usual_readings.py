"""What each test's readings were like in the data, so that a slip can be noticed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aht_gym.core.models.model import Model
from aht_gym.data.fitting.subjects import Feature

_FEW = 10  # distinct values: a column with no more holds codes, or a scale
_FAR = 0.2  # of a column's range


def describe_readings(features: Sequence[Feature]) -> dict[str, dict[str, Any]]:
    """For each numeric test, its few `values`, or else its `low` and `high`."""
    described: dict[str, dict[str, Any]] = {}
    for feature in features:
        finite = feature.values[np.isfinite(feature.values)]
        values = np.unique(finite).tolist()
        if feature.names is not None or not values:
            continue
        if len(values) <= min(_FEW, len(finite) / 5):
            described[feature.name] = {"values": values}
        else:
            described[feature.name] = {"low": values[0], "high": values[-1]}
    return described


def usual_readings(model: Model, experiment: str) -> Mapping[str, Any]:
    """Empty where the model has no record of them."""
    return (model.cross_validation or {}).get("readings", {}).get(experiment, {})


def in_words(usual: Mapping[str, Any]) -> str:
    if "values" in usual:
        return " / ".join(f"{x:.12g}" for x in usual["values"])
    return f"{usual['low']:.12g} to {usual['high']:.12g}"


def doubt_about(model: Model, experiment: str, reading: float) -> str | None:
    usual = usual_readings(model, experiment)
    if not usual or reading in usual.get("values", ()):
        return None
    if "low" in usual:
        margin = _FAR * (usual["high"] - usual["low"])
        if usual["low"] - margin <= reading <= usual["high"] + margin:
            return None
    return (
        f"The reading {reading:.12g} is unlike those of {experiment!r} in the data: "
        f"{in_words(usual)}. Is it in other units, or coded otherwise?"
    )
