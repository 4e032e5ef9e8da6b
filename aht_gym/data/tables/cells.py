"""One column of a table, read as names or as numbers."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.data.tables.numbers import (
    FULL_WIDTH,
    is_number,
    is_reading,
    parse_number,
    parse_numbers,
    read_as,
)
from aht_gym.data.tables.text import clean

ERRORS = frozenset(
    ("#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!")
)
"""What a spreadsheet shows where a formula has failed."""
NO_NAME = ERRORS | {"", "na", "n/a", "#n/a", "nan", "null", "?", "<na>", "nat"}
_NO_DECLARED_NAME = frozenset(("", "?"))  # where a file lists the names, Na may be one
NO_NUMBER = NO_NAME | {"-", "–", "—", ".", "none"}
_SUMMARIES = ("total", "totals", "sum", "grand total", "subtotal", "average", "mean")
_USUAL_BLANKS = ("", "NA", "N/A", "n/a", "null", "?")
_GENOTYPE = re.compile(r"(?i)(?:([a-z])/?\1 ?)+")


def key_of(name: str) -> str:
    """What two spellings of a name share: not letter case or width, nor a full stop at the end.

    In a genotype, such as Aa or AaBb, the case is the meaning.
    """
    if _GENOTYPE.fullmatch(name):
        return name
    number = parse_number(name)
    if number is None or re.match(r"0\d", name):
        return re.sub(r"(?<=\w)\.$", "", name.translate(FULL_WIDTH).casefold())
    return repr(number)


class Source(Protocol):
    """What a column needs to know of its table."""

    place: str
    header: list[str]
    separator: str | None
    decimal_mark: str | None
    named: tuple[str, ...]

    def at(self, row: int, column: int | None = None) -> str: ...


class Cells:
    """Some or all of one column."""

    def __init__(self, table: Source, column: int, rows: np.ndarray, array: pa.Array) -> None:
        self.table = table
        self.column = column
        self.rows = rows
        self._array = array

    @cached_property
    def texts(self) -> list[str]:
        return self._array.to_pylist()

    @cached_property
    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The texts in order of appearance, and each cell's index among them."""
        texts = pc.unique(self._array)
        return texts.to_pylist(), np.asarray(pc.index_in(self._array, texts))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not missing, taken evenly, and clean."""
        found: list[str] = []
        for stride in (1 + len(self.rows) // 500, 1):
            if len(found) < 20:
                texts = map(clean, self._array[::stride].to_pylist())
                found = [text for text in texts if text.casefold() not in NO_NUMBER]
        return found

    def only(self, which: np.ndarray) -> "Cells":
        return Cells(self.table, self.column, self.rows[which], self._array.take(which))

    def filled(self) -> "Cells":
        return self.only(np.flatnonzero([bool(clean(text)) for text in self.texts]))

    def replaced(self, changes: Mapping[str, str]) -> "Cells":
        texts, codes = self.distinct
        array = pa.array([changes.get(text, text) for text in texts], pa.string()).take(codes)
        return Cells(self.table, self.column, self.rows, array)

    def at(self, index: int) -> str:
        return self.table.at(self.rows[index], self.column)

    def names(self, missing: frozenset[str] | None = None) -> tuple[list[str], np.ndarray]:
        """The distinct names in order of appearance, and each cell's index, or −1 if missing."""
        if missing is None:
            declared = self.table.header[self.column] in self.table.named
            missing = _NO_DECLARED_NAME if declared else NO_NAME
        spellings: dict[str, Counter[str]] = {}
        keys = {}
        texts, places = self.distinct
        for text, count in zip(texts, np.bincount(places).tolist(), strict=True):
            name = clean(text)
            if name.casefold() not in missing:
                keys[text] = key_of(name)
                spellings.setdefault(keys[text], Counter())[name] += count
        mixed = [list(forms) for forms in spellings.values() if len(forms) > 1]
        if mixed:
            warn_of_data(
                f"Column {self.table.header[self.column]!r}: {listing(mixed[0])} are taken as one "
                "name" + (f", and so are {len(mixed) - 1} more such groups." if mixed[1:] else ".")
            )
        order = {key: k for k, key in enumerate(spellings)}
        indices = np.array([order[keys[x]] if x in keys else -1 for x in texts], np.int64)[places]
        return [forms.most_common(1)[0][0] for forms in spellings.values()], indices

    def required_names(self) -> tuple[list[str], np.ndarray]:
        """`names`, for a column in which no cell may be empty."""
        names, codes = self.names(missing=frozenset([""]))
        if (codes < 0).any():
            raise InputError(
                f"{self.at(int(codes.argmin()))}: the name is missing. Fill it in, or if "
                "this is a row of units or totals, remove it."
            )
        return names, codes

    def refuse_summary_row(self) -> None:
        """A last row of totals, or a repeated header, must not pass for data."""
        header = self.table.header[self.column].casefold()
        texts, places = self.distinct
        for text, count in zip(texts, np.bincount(places).tolist(), strict=True):
            name = clean(text).casefold().rstrip(":")
            totals = name in _SUMMARIES and count == 1 and text == texts[places[-1]]
            if totals or (name and name == header and count < 1 + len(places) / 20):
                raise InputError(
                    f"{self.at(self.texts.index(text))}: {clean(text)!r} looks like a row of "
                    "totals or a repeated header. Remove the row, or rename it."
                )

    def share_of_numbers(self) -> float:
        """Among the cells that are not missing, detection limits included; NaN if all are."""
        return float(np.mean(list(map(is_reading, self.sample)))) if self.sample else np.nan

    def numbers(
        self, mixed_percent: bool = False, whole: bool = False, advice: str = ""
    ) -> np.ndarray:
        """The values, NaN where missing. Anything else that is not a number is an error.

        If they must be `whole`, that settles whether 2,336 has a decimal mark.
        """
        quick = self.plain_numbers
        if quick is not None:
            return quick
        cleaned = {text: clean(text) for text in self.distinct[0]}
        present = {raw: text for raw, text in cleaned.items() if text.casefold() not in NO_NUMBER}
        in_workbook = self.table.separator is None  # where a comma in a text cell proves nothing
        for raw, text in present.items():
            if parse_number(text) is None and (in_workbook or not is_number(text)):
                place = self.at(self.texts.index(raw))
                raise InputError(f"{place}: {text[:40]!r} is not a plain number.{advice}")
        if not mixed_percent and len({text.endswith("%") for text in present.values()}) > 1:
            raw = next(raw for raw, text in present.items() if text.endswith("%"))
            raise InputError(
                f"{self.at(self.texts.index(raw))}: {raw!r} is a percentage and other cells of the "
                "column are not. Write them all one way."
            )
        place = f"{self.table.place}, column {self.table.header[self.column]!r}"
        texts = list(present.values())
        hint = self.table.decimal_mark
        if whole and hint is None:
            marks = [m for m in ".," if all((read_as(text, m) or 0) % 1 == 0 for text in texts)]
            hint = marks[0] if len(marks) == 1 else None
        parsed = parse_numbers(texts, place, hint)
        values = dict.fromkeys(cleaned, np.nan) | dict(zip(present, parsed, strict=True))
        return np.array(list(values.values()))[self.distinct[1]]

    @cached_property
    def plain_numbers(self) -> np.ndarray | None:
        """The usual case, at Arrow's speed; None if the cells need a closer look."""
        mark = self.table.decimal_mark
        array = self._array
        if mark != "." and pc.any(pc.match_substring(array, ".")).as_py():
            return None
        array = pc.replace_substring(array, ",", ".") if mark == "," else array
        for _ in range(2):
            try:
                values = np.array(array.cast(pa.float64()))
                return None if np.isinf(values).any() else values
            except pa.ArrowInvalid:
                array = pc.utf8_trim_whitespace(array)
                array = pc.if_else(pc.is_in(array, pa.array(_USUAL_BLANKS)), "nan", array)
        return None
