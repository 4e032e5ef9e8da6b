"""The rows of a delimited text file or of a workbook's sheets, as text with line numbers."""

import csv
import io
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from aht_gym import limits
from aht_gym.errors import InputError
from aht_gym.files.text import open_text, read_bytes

Row = tuple[int, list[str]]
_SEPARATORS = "\t;|,"  # on a tie the earlier wins: a comma may be a decimal mark
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


@dataclass
class Sheet:
    """`separator` is None for a workbook's sheet."""

    place: str
    rows: Iterator[Row]
    separator: str | None


def read_sheets(path: Path, limit: int, encoding: str | None) -> list[Sheet]:
    data = read_bytes(path, limit)
    if data.startswith(_OLD_WORKBOOK):
        raise InputError(
            f"{path} is an .xls or password-protected workbook. Save it as plain .xlsx."
        )
    if data.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
        return _workbook(data, path)
    text = open_text(data, path, encoding)
    head = [_without_markup(line) for line in islice(text, 300)]
    declared = head[0].strip('\ufeff"\n') if head else ""
    if declared.lower().startswith("sep=") and len(declared) == 5:
        separator, head[0] = declared[4], "\n"
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _regularity(head, candidate))
    return [Sheet(str(path), _delimited(chain(head, text), separator, path), separator)]


def cell_text(value: Any) -> str:
    """A value from a workbook or from Python, as a text file would hold it."""
    if isinstance(value, float):
        return (
            "" if value != value else f"{value:.0f}" if value.is_integer() else repr(float(value))
        )
    return "" if value is None else str(value)


def _without_markup(line: str) -> str:
    return "\n" if line.startswith("```") else line


def _regularity(lines: list[str], separator: str) -> int:
    """How many rows share the commonest width above one."""
    try:
        widths = Counter(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0)


def _delimited(lines: Iterable[str], separator: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            first, line = line + 1, reader.line_num
            if line > first and any("\n" in cell and separator in cell for cell in row):
                raise InputError(f"{path}, line {first}: a quote is opened and not closed.")
            yield first, row
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}. Is a quote left open?") from None


def _workbook(data: bytes, path: Path) -> list[Sheet]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(item.file_size for item in archive.infolist())
        if size > limits.DATA_FILE_BYTES:
            raise ValueError(
                f"it unpacks to {size:,} bytes, past the limit of {limits.DATA_FILE_BYTES:,}"
            )
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which we skip
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"Cannot read {path} as an .xlsx workbook: {error}.") from None
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    places = [f"{path}, sheet {sheet.title!r}" for sheet in sheets]
    return [Sheet(p, _cells(sheet, p), None) for p, sheet in zip(places, sheets, strict=True)]


def _cells(sheet: Any, place: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    try:
        for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield line, [cell_text(value) for value in row]
    except Exception as error:
        raise InputError(f"Cannot read {place}: {error}.") from None
