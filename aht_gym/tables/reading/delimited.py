"""Text with a separator between cells, or with columns aligned by spaces.

Python's reader takes the first rows, and any file with a fault, since it can say where that is.
Arrow takes the rest, many times as fast, where the two cannot differ: each row is one line of the
right width, and no quote follows a space.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from aht_gym._utils.errors import InputError
from aht_gym.files.numbers import is_number
from aht_gym.tables.reading.rows import Columns, Row, Sheet

_SEPARATORS = "\t;|,"  # on a tie the earlier wins: a comma may be a decimal mark
_WORDS = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_PHRASES = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+(?: \S+)*)')  # two spaces part them


def read_delimited(data: bytes, path: Path) -> Sheet:
    """`data` is UTF-8, with newlines."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    head = ["\n" if line.startswith("```") else line for line in islice(text, 300)]
    declared = head[0].strip('\ufeff"\n') if head else ""
    if declared.lower().startswith("sep=") and len(declared) == 5:
        separator = declared[4]
        head[0] = "\n"
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _commonest(_widths(head, candidate))[1])
        pattern = _alignment(head, separator)
        if pattern:
            cells = (_split(line, pattern) for line in chain(head, text))
            return Sheet(str(path), enumerate(cells, start=1), " ")
    width = _commonest(_widths(head, separator))[0]
    rows = _rows(chain(head, text), separator, width, path)
    return Sheet(str(path), rows, separator, partial(_bulk, data, separator))


def _widths(lines: list[str], separator: str) -> list[int]:
    try:
        return list(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return []


def _commonest(widths: Iterable[int]) -> tuple[int, int]:
    """The commonest width above one, and how many rows have it."""
    return (Counter(width for width in widths if width > 1).most_common(1) or [(1, 0)])[0]


def _alignment(lines: list[str], separator: str) -> re.Pattern | None:
    """How to split on spaces, if that fits more lines than `separator`, which not all have."""
    lines = [line for line in lines if line.strip()]
    fitted = _commonest(_widths(lines, separator))[1]
    commas_in_numbers = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in lines)
    if 2 * fitted > len(lines) and not (separator == "," and commas_in_numbers):
        return None
    patterns = (_WORDS, _PHRASES) if _has_phrases(lines) else (_WORDS,)
    counts = [_commonest(len(_split(line, x)) for line in lines)[1] for x in patterns]
    return patterns[np.argmax(counts)] if max(counts) > max(fitted, len(lines) / 2) else None


def _has_phrases(lines: list[str]) -> bool:
    """Whether one space can stand inside a cell: wider gaps part the cells, and no two numbers."""
    gapped = sum(bool(re.search(r"\S(\s\s+|\t)\S", line)) for line in lines)
    cells = (bare.split() for line in lines for _, bare in _PHRASES.findall(line))
    return 2 * gapped > len(lines) and not any(x[1:] and all(map(is_number, x)) for x in cells)


def _split(line: str, pattern: re.Pattern) -> list[str]:
    return [bare or quoted.replace('""', '"') for quoted, bare in pattern.findall(line)]


def _rows(lines: Iterable[str], separator: str, width: int, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            first = line + 1
            line = reader.line_num
            if line > first and _swallows_rows(row, separator, width):
                raise InputError(f"{path}, line {first}: a quote is opened and not closed.")
            yield first, row
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}. Is a quote left open?") from None


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a cell of several lines is a stray quote's doing: its lines look like whole rows."""
    if not any("\n" in cell and separator in cell for cell in row):
        return False
    lines = [line for line in separator.join(row).split("\n") if line.strip()]
    whole = sum(line.count(separator) >= width - 1 for line in lines)
    return len(row) != width or whole > max(1, 0.7 * len(lines))


def _bulk(data: bytes, separator: str, after: int, width: int) -> Columns | None:
    codes = np.frombuffer(data, np.uint8)
    block = 2**18  # a block at a time stays in the cache
    found = [k + np.flatnonzero(codes[k : k + block] == 10) for k in range(0, len(data), block)]
    ends = np.concatenate([*found, [len(data)]])[after - 1 :]
    if len(ends) < 2 or not separator.isascii():
        return None
    if data.find(b' "', ends[0]) >= 0:  # Arrow would keep a quote that follows a space
        return None
    lines = after + 1 + np.flatnonzero(np.diff(ends) > 1)
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data)[ends[0] + 1 :],
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    return (lines, table.columns) if table.num_rows == len(lines) else None
