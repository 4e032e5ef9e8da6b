"""How a model table is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass

from aht_gym._utils.errors import one_of
from aht_gym._utils.names import as_names


@dataclass(frozen=True)
class TableOptions:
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
            vars(self)[name] = as_names(getattr(self, name))
