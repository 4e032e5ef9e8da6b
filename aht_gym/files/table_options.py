"""How a model table is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass

from aht_gym._utils.errors import one_of
from aht_gym._utils.immutable import Immutable
from aht_gym._utils.names import as_names
from aht_gym.files.spellings import key_of
from aht_gym.files.text import clean


@dataclass
class TableOptions(Immutable):
    """See `load_problem` for the fields."""

    smoothing: float = 0.0
    encoding: str | None = None
    trust_table: bool = False
    hypotheses_in: str | None = None
    pass_mark: float | None = None
    percent: bool = False
    unknown: Sequence[str] = ()
    empty_means: str | None = None
    prior_column: str | None = None
    keep: Sequence[str] = ()
    ignore: Sequence[str] = ()
    layout: str | None = None

    def __post_init__(self) -> None:
        choices = {
            "hypotheses_in": ("rows", "columns"),
            "empty_means": ("no", "unknown"),
            "layout": ("key",),
        }
        for name, known in choices.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), known)
        for name in ("unknown", "keep", "ignore"):
            setattr(self, name, as_names(getattr(self, name)))
        self._freeze()

    def keeps(self, name: str) -> bool:
        return name.casefold() in (clean(kept).casefold() for kept in self.keep)

    def marks(self, percent: bool) -> dict[str, str]:
        """What cells that hold no number mean, by their keys: "unknown", or "no"."""
        variable = ["v"] if percent else []  # as tables of bacteria have it
        marks = {key_of(clean(mark)): "unknown" for mark in (*self.unknown, *variable)}
        return {"": self.empty_means, **marks} if self.empty_means else marks
