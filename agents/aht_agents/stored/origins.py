"""A run or a live log holds the model that it was made with, whatever has become of its source."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from aht_gym.core.models.model import Model
from aht_gym.files.model_file import TABLE_SUFFIXES, read_model
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import suffix_of


def stored_models(places: Iterable[str | Path]) -> list[Model]:
    """Of those that are runs or logs."""
    models = []
    for place in map(Path, filter(None, places)):
        with suppress(OSError, ValueError), warnings.catch_warnings(action="ignore"):
            models.append(read_model(place, TableOptions())[0])  # or opening it will say why not
    return models


def repeats_freely(source: str, stored: Sequence[Model]) -> bool:
    """Whether they were made from this table with no limit on repeats, and so keep to that."""
    is_table = suffix_of(Path(source)) in TABLE_SUFFIXES
    return is_table and bool(stored) and not any(model.max_uses for model in stored)


def with_stored_bins(model: Model, stored: Sequence[Model]) -> Model:
    """The model as the first of these has it, if only their bins, or the form of twins, differ.

    Continuous readings may be cut more finely by now, and a policy or a logged outcome means
    something only on its own bins.
    """
    for own in stored:
        if own.has_classes and own.merged() == model:
            return own
        if model.quantised and own.same_but_for_bins(model):
            return own.replace(classes=model.classes, max_uses=model.max_uses)
    return model
