"""How a model table is to be read."""

from dataclasses import dataclass

from aht_gym._utils.errors import one_of


@dataclass(frozen=True)
class TableOptions:
    """See `load_problem` for the fields."""

    smoothing: float = 0.0
    encoding: str | None = None
    trust_table: bool = False
    hypotheses_in: str | None = None
    pass_mark: float | None = None

    def __post_init__(self) -> None:
        if self.hypotheses_in is not None:
            one_of("hypotheses_in", self.hypotheses_in, ("rows", "columns"))
