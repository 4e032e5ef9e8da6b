"""One column of a table, read as names or as numbers."""

import re
from collections import Counter
from typing import Protocol

import numpy as np

from aht_gym.errors import InputError, listing, warn_of_data
from aht_gym.files.numbers import FULL_WIDTH, is_number, parse_number, parse_numbers, read_as
from aht_gym.files.text import clean

NO_NAME = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "?", "<na>"))
NO_NUMBER = NO_NAME | {"-", "–", "—", ".", "none"}
_SUMMARIES = ("total", "totals", "sum", "grand total", "subtotal", "average", "mean")
JOINT = "\0"  # a column is kept as its cells joined by this, a tenth the size of a list of them
_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark}\0]*") for mark in ".,"}


def key_of(name: str) -> str:
    """What two spellings of a name share: not letter case or width, nor a full stop at the end."""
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

    def at(self, row: int, column: int | None = None) -> str: ...


class Cells:
    """Some or all of one column."""

    def __init__(self, table: Source, column: int, rows: np.ndarray, texts: list[str]) -> None:
        self.table, self.column, self.rows, self.texts = table, column, rows, texts

    def only(self, which: np.ndarray) -> "Cells":
        texts = self.texts
        return Cells(self.table, self.column, self.rows[which], [texts[k] for k in which.tolist()])

    def at(self, index: int) -> str:
        return self.table.at(self.rows[index], self.column)

    def names(self, missing: frozenset[str] = NO_NAME) -> tuple[list[str], np.ndarray]:
        """The distinct names in order of appearance, and each cell's index, or −1 if missing."""
        spellings: dict[str, Counter[str]] = {}
        keys = {}
        for text, count in Counter(self.texts).items():
            if (name := clean(text)).casefold() not in missing:
                keys[text] = key_of(name)
                spellings.setdefault(keys[text], Counter())[name] += count
        if mixed := [list(forms) for forms in spellings.values() if len(forms) > 1]:
            warn_of_data(
                f"Column {self.table.header[self.column]!r}: {listing(mixed[0])} are taken as one "
                "name" + (f", and so are {len(mixed) - 1} more such groups." if mixed[1:] else ".")
            )
        order = {key: k for k, key in enumerate(spellings)}
        codes = dict.fromkeys(self.texts, -1) | {text: order[key] for text, key in keys.items()}
        indices = np.fromiter(map(codes.__getitem__, self.texts), np.int64, len(self.texts))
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
        for text, count in Counter(self.texts).items():
            name = clean(text).casefold().rstrip(":")
            totals = name in _SUMMARIES and count == 1 and text == self.texts[-1]
            if totals or (name and name == header and count < 1 + len(self.texts) / 20):
                raise InputError(
                    f"{self.at(self.texts.index(text))}: {clean(text)!r} looks like a row of "
                    "totals or a repeated header. Remove the row, or rename it."
                )

    def share_of_numbers(self) -> float:
        """Among the cells that are not missing, from an even sample; NaN if all are."""
        present = list(filter(str.strip, self.texts))
        for stride in (1 + len(present) // 500, 1):
            sample = (clean(text) for text in present[::stride])
            if numeric := [is_number(text) for text in sample if text.casefold() not in NO_NUMBER]:
                return sum(numeric) / len(numeric)
        return np.nan

    def numbers(
        self, mixed_percent: bool = False, whole: bool = False, advice: str = ""
    ) -> np.ndarray:
        """The values, NaN where missing. Anything else that is not a number is an error.

        If they must be `whole`, that settles whether 2,336 has a decimal mark.
        """
        quick = self._plain_numbers()
        if quick is not None:
            return quick
        cleaned = {text: clean(text) for text in dict.fromkeys(self.texts)}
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
        texts, hint = list(present.values()), self.table.decimal_mark
        if whole and hint is None:
            marks = [m for m in ".," if all((read_as(text, m) or 0) % 1 == 0 for text in texts)]
            hint = marks[0] if len(marks) == 1 else None
        parsed = parse_numbers(texts, place, hint)
        values = dict.fromkeys(cleaned, np.nan) | dict(zip(present, parsed, strict=True))
        return np.fromiter(map(values.__getitem__, self.texts), np.float64, len(self.texts))

    def _plain_numbers(self) -> np.ndarray | None:
        """The usual case, at the speed of `float`; None if the cells need a closer look."""
        mark = self.table.decimal_mark
        joined = JOINT + JOINT.join(self.texts) + JOINT
        for blank in ("NA", "NaN", "nan", "N/A", "n/a", "null") * 2:
            joined = joined.replace(JOINT + blank + JOINT, JOINT * 2)
        if not _PLAIN[mark or "."].fullmatch(joined) or (mark is None and "." in joined):
            return None
        try:
            texts = joined[1:-1].replace(",", ".").split(JOINT)
            values = np.fromiter((float(text or "nan") for text in texts), np.float64, len(texts))
        except ValueError:
            return None
        return None if np.isinf(values).any() else values
