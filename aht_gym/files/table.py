"""A table: a header found among the first rows, and the columns under it."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from aht_gym import limits
from aht_gym.errors import InputError, listing
from aht_gym.files.cells import JOINT, Cells
from aht_gym.files.numbers import decimal_marks, is_number
from aht_gym.files.rows import Row, Sheet, cell_text, read_sheets
from aht_gym.files.text import clean

HeaderFinder = Callable[[list[list[str]]], int]
"""Given a sheet's first rows, says which is the header, or raises an `InputError`."""

_HEAD, _CHUNK = 300, 500


class Table:
    """Rows that are wholly empty, and columns with neither name nor values, are left out."""

    def __init__(self, sheet: Sheet, head: list[Row], header_at: int, most_rows: int) -> None:
        self.place, self.separator = sheet.place, sheet.separator
        header = [clean(cell) for cell in head[header_at][1]]
        width = max(len(header), *(_filled_width(row) for _, row in head[header_at:]))
        if sheet.separator is not None:
            width = len(header)
        self._named_width = _filled_width(header)
        columns = self._gather(chain(head[header_at + 1 :], sheet.rows), width, most_rows)
        header += [""] * (width - len(header))
        kept = [k for k in range(width) if header[k] or columns[k].strip(JOINT + " \t\xa0")]
        self.header, self._columns = [header[k] for k in kept], [columns[k] for k in kept]
        counts = Counter(name.casefold() for name in self.header if name)
        if repeated := [name for name in self.header if counts[name.casefold()] > 1]:
            raise InputError(f"{self.place}: duplicate column {repeated[0]!r}.")
        sample = [clean(cell) for _, row in head[header_at + 1 :] for cell in row[:200]]
        marks = decimal_marks(sample)
        commas = any("," in cell and is_number(cell) for cell in sample)
        undoubted = not (marks or commas or sheet.separator == ";")
        self.decimal_mark = marks.pop() if len(marks) == 1 else "." if undoubted else None

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that there is, in any letter case."""
        folded = [name.casefold() for name in self.header]
        wanted = (clean(name).casefold() for name in names)
        return next((folded.index(name) for name in wanted if name in folded), None)

    def at(self, row: int, column: int | None = None) -> str:
        """A place, for a message."""
        line = f"{self.place}, {'row' if self.separator is None else 'line'} {self.lines[row]}"
        return line if column is None else f"{line}, column {self.header[column]!r}"

    def cells(self, column: int, rows: np.ndarray | None = None) -> Cells:
        texts = self._columns[column].split(JOINT)
        every = Cells(self, column, np.arange(len(texts)), texts)
        return every if rows is None or len(rows) == len(texts) else every.only(rows)

    def _gather(self, rows: Iterator[Row], width: int, most_rows: int) -> list[str]:
        parts: list[list[str]] = [[] for _ in range(width)]
        lines, count = [], 0
        while chunk := list(islice(rows, _CHUNK)):
            chunk = [
                (line, row if len(row) == width else self._fitted(line, row, width))
                for line, row in chunk
                if _has_content(row)
            ]
            if (count := count + len(chunk)) > most_rows:
                raise InputError(f"{self.place} has more rows than the limit of {most_rows:,}.")
            if chunk:
                numbers, cells = zip(*chunk, strict=True)
                lines.append(np.array(numbers, dtype=np.int32))
                for part, column in zip(parts, zip(*cells, strict=True), strict=True):
                    part.append(JOINT.join(column))
        if not lines:
            raise InputError(f"{self.place} has a header but no rows under it.")
        self.lines = np.concatenate(lines)
        return [JOINT.join(parts.pop(0)) for _ in range(width)]

    def _fitted(self, line: int, row: list[str], width: int) -> list[str]:
        short = len(row) < self._named_width and self.separator is not None
        if short or _filled_width(row) > width:
            hint = " Is there a decimal comma?" if self.separator == "," and not short else ""
            raise InputError(
                f"{self.place}, line {line} has {len(row)} cells, but the header has "
                f"{self._named_width}: {listing(row, 6)}.{hint}"
            )
        return (row + [""] * width)[:width]


def read_table(
    source: Any,
    find_header: HeaderFinder,
    encoding: str | None = None,
    most_bytes: int = limits.DATA_FILE_BYTES,
    most_rows: int = limits.DATA_ROWS,
) -> Table:
    """From a file, or from columns by name, such as a dict or a data frame.

    Of a workbook's sheets, exactly one must have a header that `find_header` accepts.
    """
    if isinstance(source, str | os.PathLike):
        sheets = read_sheets(Path(source), most_bytes, encoding)
    elif hasattr(source, "items"):
        sheets = [Sheet("the data", _from_columns(dict(source.items())), None)]
    else:
        raise InputError(f"Data are a file, or columns by name, not {type(source).__name__}.")
    found, faults = [], []
    for sheet in sheets:
        head = list(islice((row for row in sheet.rows if _has_content(row[1])), _HEAD))
        try:
            if head:
                rows = [[clean(cell) for cell in row] for _, row in head]
                found.append((sheet, head, find_header(rows)))
        except InputError as error:
            faults.append(f"{sheet.place}: {error}")
    if len(found) > 1:
        raise InputError(
            f"More than one sheet holds a table: {'; '.join(sheet.place for sheet, *_ in found)}. "
            "Save the one that you want by itself."
        )
    if not found:
        raise InputError(faults[0] if faults else f"{source} is empty.")
    return Table(*found[0], most_rows)


def _from_columns(columns: dict[Any, Iterable[Any]]) -> Iterator[Row]:
    yield 0, [str(name) for name in columns]
    try:
        for line, row in enumerate(zip(*columns.values(), strict=True), start=1):
            yield line, [cell_text(value) for value in row]
    except (ValueError, TypeError):
        raise InputError("The data's columns must be sequences of one length.") from None


def _has_content(row: list[str]) -> bool:
    text = "".join(row).strip()
    return bool(text) and text not in ("```", "\x1a", "\ufeff")


def _filled_width(row: list[str]) -> int:
    return next((k + 1 for k in reversed(range(len(row))) if row[k].strip()), 0)
