"""The sheets of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import cast
from xml.etree.ElementTree import iterparse

from openpyxl import load_workbook
from openpyxl.cell.read_only import EmptyCell, ReadOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._read_only import ReadOnlyWorksheet
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.worksheet import Worksheet

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym._utils.names import cell_text
from aht_gym.tables.reading.rows import Row, Sheet

_MERGED_OR_HIDDEN = re.compile(rb"""mergeCell\s|hidden=["'](1|true)""")
_STRICT = b"purl.oclc.org/ooxml/officeDocument/relationships/worksheet"


def read_workbook(data: bytes, path: Path) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(item.file_size for item in archive.infolist())
            if size > limits.DATA_FILE_BYTES:
                raise ValueError(
                    f"it unpacks to {size:,} bytes, past the limit of {limits.DATA_FILE_BYTES:,}"
                )
            if any(_STRICT in archive.read(x) for x in archive.namelist() if x.endswith(".rels")):
                raise ValueError("it is Strict Open XML. Save it as an ordinary Excel Workbook")
            unsaved = _never_calculated(archive)
            styled = any(map(_MERGED_OR_HIDDEN.search, _sheet_files(archive)))
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which we skip
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=not unsaved)
            # Only the slow way of loading tells which cells are merged or hidden.
            whole = load_workbook(io.BytesIO(data), data_only=True) if styled else None
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"Cannot read {path} as an .xlsx workbook: {error}.") from None
    sheets = []
    for sheet in (x for x in book.worksheets if x.sheet_state == "visible"):
        place = f"{path}, sheet {sheet.title!r}"
        rows = _rows(sheet, place)
        refusal = None
        if whole:
            rows = _unmerged(rows, whole[sheet.title])
            refusal = _of_hidden_cells(whole[sheet.title], _rows(sheet, place))
        sheets.append(Sheet(place, rows, None, refusal=refusal))
    return sheets


def _sheet_files(archive: zipfile.ZipFile) -> Iterator[bytes]:
    return (archive.read(x) for x in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", x))


def _never_calculated(archive: zipfile.ZipFile) -> bool:
    """A library that writes formulas leaves their values out, or puts 0 and asks for a recount."""
    values = {
        value
        for xml in _sheet_files(archive)
        if re.search(rb"<(\w+:)?f[\s>/]", xml)
        for value in _formula_values(xml)
    }
    return "" in values or (
        values == {"0"} and b"fullCalcOnLoad" in archive.read("xl/workbook.xml")
    )


def _formula_values(xml: bytes) -> Iterator[str]:
    """The saved value of each formula, but for those that give text, which may rightly be empty."""
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}c"):
            if element.find("{*}f") is not None and element.get("t") != "str":
                yield (element.findtext("{*}v") or "").strip()
            element.clear()


def _rows(sheet: ReadOnlyWorksheet, place: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    try:
        for line, row in enumerate(sheet.rows, start=1):
            yield line, list(map(_text, row))
    except Exception as error:
        raise InputError(f"Cannot read {place}: {error}.") from None


def _text(cell: ReadOnlyCell | EmptyCell) -> str:
    """A cell that shows 85% holds 0.85. It keeps its sign, so that no heading scales it again."""
    if cell.data_type == "f":
        coordinate = cast(ReadOnlyCell, cell).coordinate  # a formula's cell is not empty
        raise ValueError(
            f"cell {coordinate} holds a formula with no saved value. Open the workbook in a "
            "spreadsheet program and save it, so that the values are stored"
        )
    text = cell_text(cell.value)
    if text and cell.data_type == "n" and _is_percent_format(cell.number_format):
        return f"{Decimal(text).scaleb(2):f}%"
    # An escape such as _x000D_ is one UTF-16 code unit, and an emoji takes two.
    return unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


@cache
def _is_percent_format(number_format: str) -> bool:
    """A sign that is quoted, escaped or in brackets is only text; after _ or * it is padding."""
    return "%" in re.sub(r'"[^"]*"|\[[^]]*\]|[\\_*].', "", number_format)


def _unmerged(rows: Iterator[Row], sheet: Worksheet) -> Iterator[Row]:
    """A merged cell's value stands in each of its places; but no title is spread sideways."""
    beginning = defaultdict(list)
    for area in sheet.merged_cells.ranges:
        beginning[area.min_row].append(area)
    areas: list[CellRange] = []
    texts: dict[str, str] = {}
    under_header = False
    for line, row in rows:
        areas = [area for area in areas + beginning[line] if line <= area.max_row]
        is_title = not under_header or sum(map(bool, row)) == len(areas) == 1
        for area in areas:
            last = area.min_col if is_title else area.max_col
            row.extend([""] * (last - len(row)))
            text = texts.setdefault(area.coord, row[area.min_col - 1])
            row[area.min_col - 1 : last] = [text] * (last - area.min_col + 1)
        sideways = any(area.max_col > area.min_col for area in areas)
        under_header |= sum(map(bool, row)) > 1 and not sideways
        yield line, row


def _of_hidden_cells(sheet: Worksheet, rows: Iterator[Row]) -> str | None:
    """They may have been set aside, or only put out of sight."""
    hidden_rows = {line for line, row in sheet.row_dimensions.items() if row.hidden}
    spans = [(x.min or 1, x.max or 1) for x in sheet.column_dimensions.values() if x.hidden]
    hidden_columns = {k for first, last in spans for k in range(first, last + 1)}
    hidden = [
        f"{get_column_letter(k)}{line}"
        for line, row in (rows if hidden_rows or spans else ())
        for k, text in enumerate(row, start=1)
        if text and (line in hidden_rows or k in hidden_columns)
    ]
    remedy = "Show their rows and columns if they count, or delete them if not."
    return f"the values in {listing(hidden, 5)} are hidden. {remedy}" if hidden else None
