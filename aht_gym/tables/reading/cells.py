"""One column of a table, read as names or as numbers."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aht_gym._utils.errors import InputError
from aht_gym.files.numbers import (
    FULL_WIDTH,
    is_number,
    is_reading,
    parse_number,
    parse_numbers,
    read_as,
)
from aht_gym.files.spellings import ERRORS, NO_NAME, key_of
from aht_gym.files.text import clean

SODIUM = "Na"  # a name, unlike NA and na
NO_KEPT_NAME = ERRORS | {"", "?"}  # where names are taken as written, NA may be one
NO_NUMBER = NO_NAME | {"-", "–", "—", ".", "none"}
_TOTALS = ("total", "totals", "sum", "grand total", "subtotal")
SUMMARIES = (*_TOTALS, "overall", "mean", "average", "sd")
_USUAL_BLANKS = ("", "NA", "N/A", "n/a", "null", "?")
_IDLE_MARKS = re.compile(r"(?<=\w)\.$|(?<=\d)\.0$|^\+(?=\d)")  # as in "ok.", "1.0" and "+1"
_YES_AND_NO = [{"yes", "no"}, {"y", "n"}, {"true", "false"}]


def identities(names: Iterable[str]) -> dict[str, str]:
    """The same text for those that are surely one name. Case counts, unless all are yes or no."""
    bare = {name: _IDLE_MARKS.sub("", name.translate(FULL_WIDTH)) for name in names}
    folded = {name: text.casefold() for name, text in bare.items()}
    return folded if set(folded.values()) in _YES_AND_NO else bare


def refuse_case_pairs(
    names: Iterable[str],
    heading: str,
    place_of: Callable[[str], str],
    key: Callable[[str], str] = key_of,
) -> None:
    """CO and Co may be two names, or one typed twice. So may 1.1 and 1.10."""
    firsts: dict[str, str] = {}
    for name in names:
        first = firsts.setdefault(key(name), name)
        if first != name:
            raise InputError(
                f"{place_of(name)}: {name!r} and {first!r} may be one name, typed two ways. If "
                f"so, make them the same. If they are two, pass --keep {shlex.quote(heading)}."
            )


def match(names: Sequence[str], known: Sequence[str]) -> list[int]:
    """Each name's index in `known`, or −1. Case may differ, if no other name is as near."""
    places = {name: k for k, name in enumerate(known)}
    rivals = Counter(map(key_of, [*set(names), *known]))
    alike = {key_of(name): k for name, k in places.items() if rivals[key_of(name)] == 2}
    return [places.get(name, alike.get(key_of(name), -1)) for name in names]


class Source(Protocol):
    """What a column needs to know of its table."""

    place: str
    header: list[str]
    separator: str | None
    decimal_mark: str | None
    kept: list[str]

    def at(self, row: int, column: int | None = None) -> str: ...
    def heading(self, column: int) -> str: ...
    def is_among(self, column: int, names: Collection[str]) -> bool: ...


class Cells:
    """Some or all of one column."""

    def __init__(self, table: Source, column: int, rows: np.ndarray, array: pa.Array) -> None:
        self.table = table
        self.column = column
        self.rows = rows
        self._array = array

    @property
    def heading(self) -> str:
        return self.table.header[self.column]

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

    def require(self, valid: np.ndarray, fault: str) -> None:
        """Refuse the first cell that is not `valid`. `fault` is what to say after its text."""
        if not valid.all():
            k = int(valid.argmin())
            raise InputError(f"{self.at(k)}: {self.texts[k]!r} {fault}")

    def place_of(self, name: str) -> str:
        """That of the first cell with this clean text."""
        return self.at(next(k for k, text in enumerate(self.texts) if clean(text) == name))

    def quote(self, text: str) -> str:
        """The first cell with this clean text, after its place."""
        return f"{self.place_of(text)}: {text[:60]!r}"

    def names(self, missing: frozenset[str] | None = None) -> tuple[list[str], np.ndarray]:
        """The distinct names in order of appearance, and each cell's index, or −1 if missing."""
        if missing is None:
            missing = NO_KEPT_NAME if self.table.is_among(self.column, self.table.kept) else NO_NAME
        spellings: dict[str, Counter[str]] = {}
        texts, places = self.distinct
        cleaned = [clean(text) for text in texts]
        keys = identities(x for x in cleaned if x.casefold() not in missing or x == SODIUM)
        for name, count in zip(cleaned, np.bincount(places).tolist(), strict=True):
            if name in keys:
                spellings.setdefault(keys[name], Counter())[name] += count
        order = {key: k for k, key in enumerate(spellings)}
        indices = np.array([order[keys[x]] if x in keys else -1 for x in cleaned], np.int64)[places]
        return [forms.most_common(1)[0][0] for forms in spellings.values()], indices

    def refuse_case_pairs(self, names: Iterable[str]) -> None:
        if not self.table.is_among(self.column, self.table.kept):
            refuse_case_pairs(names, self.table.heading(self.column), self.place_of)

    def required_names(self) -> tuple[list[str], np.ndarray]:
        """`names`, for a column in which no cell may be empty."""
        names, codes = self.names(missing=frozenset([""]))
        if (codes < 0).any():
            raise InputError(
                f"{self.at(int(codes.argmin()))}: the name is missing. Fill it in, or if "
                "this is a row of units or totals, remove it."
            )
        self.refuse_case_pairs(names)
        return names, codes

    def refuse_summary_row(self) -> None:
        """A last row of totals, or a repeated header, must not pass for data."""
        header = self.heading.casefold()
        texts, places = self.distinct
        for text, count in zip(texts, np.bincount(places).tolist(), strict=True):
            name = clean(text).casefold().rstrip(":")
            totals = name in SUMMARIES and count == 1 and text == texts[places[-1]]
            totals &= clean(text) not in self.table.kept
            if totals or (name and name == header and count < 1 + len(places) / 20):
                raise InputError(
                    f"{self.quote(clean(text))} looks like a row of totals or a repeated header. "
                    f"Remove the row; or if it is neither, pass --keep {clean(text)!r}."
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
        in_workbook = self.table.separator is None  # where a mark in a text cell proves nothing
        doubted = whole and in_workbook and any(x.endswith(".000") for x in self.distinct[0])
        if self.plain_numbers is not None and not doubted:
            return self.plain_numbers
        cleaned = {text: clean(text) for text in self.distinct[0]}
        present = {raw: text for raw, text in cleaned.items() if text.casefold() not in NO_NUMBER}
        texts = list(present.values())
        for text in texts:
            if parse_number(text) is None and (in_workbook or not is_number(text)):
                raise InputError(f"{self.quote(text)} is not a plain number.{advice}")
        percentages = [text for text in texts if text.endswith("%")]
        if not mixed_percent and 0 < len(percentages) < len(texts):
            raise InputError(
                f"{self.quote(percentages[0])} is a percentage and other cells of the column are "
                "not. Write them all one way."
            )
        place = f"{self.table.place}, column {self.heading!r}"
        hint = None if doubted else self.table.decimal_mark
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
