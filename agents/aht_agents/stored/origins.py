"""A run or a live log holds the model that it was made with, whatever has become of its source."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from aht_gym.core.models.model import Model
from aht_gym.data.files.model_file import read_model
from aht_gym.data.files.table_options import TableOptions


def with_stored_bins(model: Model, places: Iterable[str | Path]) -> Model:
    """The model as the first of these runs or logs has it, if only their bins differ.

    Continuous readings may be cut more finely by now, and a policy or a logged outcome means
    something only on its own bins.
    """
    for place in map(Path, filter(None, places)) if model.quantised else ():
        with suppress(OSError, ValueError):  # opening it will say what is wrong
            stored, _ = read_model(place, TableOptions())
            if stored.same_but_for_bins(model):
                return stored.replace(classes=model.classes, max_uses=model.max_uses)
    return model
