"""A table: a header found among the first rows, and the columns under it."""

import os
from collections.abc import Callable, Collection, Iterator
from copy import copy
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym.files.numbers import decimal_marks, is_number
from aht_gym.files.text import as_utf8, clean, read_bytes, unpacked
from aht_gym.tables.reading.arff import is_arff, read_arff
from aht_gym.tables.reading.cells import Cells, refuse_case_pairs
from aht_gym.tables.reading.delimited import read_delimited
from aht_gym.tables.reading.frames import read_frame, read_parquet
from aht_gym.tables.reading.rows import Columns, Row, Sheet

HeaderFinder = Callable[[list[list[str]]], tuple[int, bool]]
"""Given a sheet's first rows, says at which the table begins and whether that is a header; or
raises an `InputError`."""

_HEAD = 300
_CHUNK = 5_000
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


class Table:
    """Rows that are wholly empty, and columns with neither name nor values, are left out."""

    def __init__(self, sheet: Sheet, head: list[Row], begin: int, headed: bool, most_rows: int):
        self.place = sheet.place
        self.separator = sheet.separator
        self.named = sheet.named
        self.kept = [*sheet.named]  # the columns whose names are taken as written
        self.headed = headed
        self._unturned: Table | None = None
        self.positional = not sheet.headed or sheet.bulk is None
        header = [clean(cell) for cell in head[begin][1]]
        body = head[begin + headed :]
        self._named_width = _filled_width(header)
        if not headed:
            header = [f"column {k + 1}" for k in range(len(header))]
        elif sheet.separator is not None and _has_row_names(header, body):
            header = ["", *header]
            self._named_width = self._named_width + 1
        if sheet.separator is None:
            header += [""] * (max(_filled_width(row) for _, row in head[begin:]) - len(header))
        last, row = head[-1]
        quick = sheet.headed or (len(head) == _HEAD and "\n" not in "".join(row))
        bulk = sheet.bulk(last, len(header)) if quick and sheet.bulk else None
        rows = islice(chain(body, () if bulk else sheet.rows), most_rows + 1)
        parts = [*self._chunks(rows, len(header))]
        parts += [_without_empty_rows(*bulk)] if bulk else []
        self.lines = np.concatenate([np.zeros(0, int), *(lines for lines, _ in parts)])
        if len(self.lines) > most_rows:
            raise InputError(f"{self.place} has more rows than the limit of {most_rows:,}.")
        if not len(self.lines):
            raise InputError(f"{self.place} has a header but no rows under it.")
        self.header = header
        self._columns = [_joined([part[k] for _, part in parts]) for k in range(len(header))]
        self._positions = list(range(1, len(header) + 1))
        unnamed = (k for k, name in enumerate(header) if not (name and headed))
        self.leave_out({k for k in unnamed if not _filled(self._columns[k]).any()})
        sample = {clean(cell) for x in self._columns[:200] for cell in x[:_HEAD].to_pylist()}
        marks = decimal_marks(sample)
        commas = any("," in cell and is_number(cell) for cell in sample)
        if not (marks or commas or sheet.separator == ";"):
            marks = {"."}
        self.decimal_mark = marks.pop() if len(marks) == 1 else None

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that there is, in any letter case."""
        for name in names:
            found = self.find_all(name)
            if found:
                self.refuse_duplicate(found[0])
                return found[0]
        return None

    def find_all(self, name: str) -> list[int]:
        """By name; or else in any case; or else by a file's own count of its columns, from 1."""
        wanted = clean(name)
        found = [k for k, own in enumerate(self.header) if own == wanted]
        found = found or [k for k, x in enumerate(self.header) if x.casefold() == wanted.casefold()]
        return found or [
            k for k, at in enumerate(self._positions) if self.positional and str(at) == wanted
        ]

    def heading(self, column: int) -> str:
        """As a flag can name it."""
        return self.header[column] or str(self._positions[column])

    def is_among(self, column: int, names: Collection[str]) -> bool:
        return any(column in self.find_all(name) for name in names)

    def leave_out(self, columns: Collection[int] = (), rows: Collection[int] = ()) -> None:
        kept = [k for k in range(len(self.header)) if k not in columns]
        self.header = [self.header[k] for k in kept]
        self._columns = [self._columns[k] for k in kept]
        self._positions = [self._positions[k] for k in kept]
        if rows:
            stays = ~np.isin(np.arange(len(self.lines)), list(rows))
            self.lines = self.lines[stays]
            self._columns = [column.filter(stays) for column in self._columns]

    def lone_cells(self) -> list[list[int]]:
        """The row and the column of each cell that has nothing beside it."""
        filled = np.transpose([_filled(column) for column in self._columns])
        return np.argwhere(filled & (filled.sum(axis=1, keepdims=True) == 1)).tolist()

    def turned(self, corner: str) -> "Table":
        """With the rows as columns, and the first column as the header. Places stay the file's."""
        rows = [self.header, *zip(*(x.to_pylist() for x in self._columns), strict=True)]
        other = copy(self)
        other.header = [corner, *(clean(row[0]) for row in rows[1:])]
        other.kept = [corner]
        other.lines = np.array(self._positions[1:])
        other._columns = [pa.array(row[1:], pa.string()) for row in rows]
        other._positions = list(range(1, len(rows) + 1))
        other._unturned = self
        return other

    def refuse_duplicate(self, column: int) -> None:
        name = self.header[column]
        alike = [x for x in self.header if name and x.casefold() == name.casefold()]
        if alike.count(name) > 1:
            raise InputError(f"{self.place}: duplicate column {name!r}.")
        if len(alike) > 1 and name.casefold() not in (clean(x).casefold() for x in self.kept):
            refuse_case_pairs(alike, name, lambda _: f"{self.place}, perhaps a duplicate column")

    def refuse_duplicate_rows(self, codes: np.ndarray, describe: Callable[[int], object]) -> None:
        """`codes` has one for each row, and no two may be the same."""
        _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
        repeats = firsts[groups] != np.arange(len(codes))
        if repeats.any():
            row = int(repeats.argmax())
            raise InputError(
                f"{self.at(row)}: duplicate row for {describe(codes[row])!r}, which line "
                f"{self.lines[firsts[groups[row]]]} has already."
            )

    def row_names(self, column: int) -> list[str]:
        """From a column that must have another name for each row."""
        cells = self.cells(column)
        cells.refuse_summary_row()
        names, codes = cells.required_names()
        self.refuse_duplicate_rows(codes, names.__getitem__)
        return names

    def at(self, row: int, column: int | None = None) -> str:
        """A place, for a message."""
        if self._unturned:
            return self._unturned.at(column - 1, row + 1) if column else self.place
        line = f"{self.place}, {'row' if self.separator is None else 'line'} {self.lines[row]}"
        return line if column is None else f"{line}, column {self.header[column]!r}"

    def cells(self, column: int, rows: np.ndarray | None = None) -> Cells:
        every = Cells(self, column, np.arange(len(self.lines)), self._columns[column])
        return every if rows is None or len(rows) == len(self.lines) else every.only(rows)

    def _chunks(self, rows: Iterator[Row], width: int) -> Iterator[Columns]:
        while chunk := list(islice(rows, _CHUNK)):
            lines = np.array([line for line, _ in chunk])
            cells = [x if len(x) == width else self._fitted(line, x, width) for line, x in chunk]
            yield lines, [pa.array(column, pa.string()) for column in zip(*cells, strict=True)]

    def _fitted(self, line: int, row: list[str], width: int) -> list[str]:
        short = len(row) < self._named_width and self.separator is not None
        if short or _filled_width(row) > width:
            hint = " Is there a decimal comma?" if self.separator == "," and not short else ""
            if self.separator == " ":
                hint += " Write NA in an empty cell, and quote a text."
            raise InputError(
                f"{self.place}, line {line} has {len(row)} cells, but the header has "
                f"{self._named_width}: {listing(row, 6)}.{hint}"
            )
        return (row + [""] * width)[:width]


def read_table(
    source: object,
    find_header: HeaderFinder,
    encoding: str | None = None,
    most_bytes: int = limits.DATA_FILE_BYTES,
    most_rows: int = limits.DATA_ROWS,
) -> Table:
    """From a file, or from columns by name, such as a dict or a data frame.

    Of a workbook's sheets, exactly one must have a table that `find_header` accepts.
    """
    if isinstance(source, str | os.PathLike):
        sheets = _sheets(Path(source), most_bytes, most_rows, encoding)
    else:
        sheets = [read_frame(source)]
    found = []
    faults = []
    for sheet in sheets:
        sheet.rows = (row for row in sheet.rows if _has_content(row[1]))
        head = list(islice(sheet.rows, _HEAD))
        try:
            if head:
                rows = [[clean(cell) for cell in row] for _, row in head]
                start, has_header = (0, True) if sheet.headed else find_header(rows)
                found.append((sheet, head, start, has_header))
        except InputError as error:
            faults.append(f"{sheet.place}: {error}")
    if len(found) > 1:
        raise InputError(
            f"More than one sheet holds a table: {'; '.join(sheet.place for sheet, *_ in found)}. "
            "Save the one that you want by itself."
        )
    if not found:
        raise InputError(faults[0] if faults else f"{source} is empty.")
    sheet, head, start, has_header = found[0]
    if sheet.refusal:
        raise InputError(f"{sheet.place}: {sheet.refusal}")
    return Table(sheet, head, start, has_header, most_rows)


def _sheets(path: Path, most_bytes: int, most_rows: int, encoding: str | None) -> list[Sheet]:
    """By what the file holds, whatever its name says."""
    data = unpacked(read_bytes(path, most_bytes), path, most_bytes)
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(
            f"{path} is an .xls or password-protected workbook. Save it as plain .xlsx."
        )
    if data.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
        from aht_gym.tables.reading.workbooks import read_workbook

        return read_workbook(data, path)
    if (data.startswith(b"PAR1") and b"\0" in data) or path.suffix.lower() == ".parquet":
        return [read_parquet(data, path, most_rows)]
    data = as_utf8(data, path, encoding)
    return [read_arff(data, path) if is_arff(data) else read_delimited(data, path)]


def _has_row_names(header: list[str], body: list[Row]) -> bool:
    """R begins every row with a name of its own, and gives that column no place in the header."""
    firsts = [row[0].strip() for _, row in body]
    if {len(row) for _, row in body} != {len(header) + 1} or len(set(firsts)) < max(len(body), 2):
        return False
    counted = all(x.isdecimal() for x in firsts) and sorted(firsts, key=int) == firsts
    return any(row[-1].strip() for _, row in body) and (counted or not any(map(is_number, firsts)))


def _joined(parts: list[pa.Array]) -> pa.Array:
    chunks = [x for part in parts for x in getattr(part, "chunks", [part])]
    return pa.chunked_array(chunks, pa.string())


def _filled(column: pa.Array) -> np.ndarray:
    return np.asarray(pc.binary_length(pc.utf8_trim(column, " \t\xa0\x1a\ufeff"))) > 0


def _without_empty_rows(lines: np.ndarray, columns: list[pa.Array]) -> Columns:
    filled = np.zeros(len(lines), dtype=bool)
    for column in columns:
        filled = filled | _filled(column)
        if filled.all():
            return lines, columns
    return lines[filled], [column.filter(filled) for column in columns]


def _has_content(row: list[str]) -> bool:
    text = "".join(row).strip()
    return bool(text) and text not in ("```", "\x1a", "\ufeff")


def _filled_width(row: list[str]) -> int:
    return next((k + 1 for k in reversed(range(len(row))) if row[k].strip()), 0)
