"""Columns that come with their names: a Parquet file, a data frame, or a dict."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError
from aht_gym._utils.names import cell_text
from aht_gym.tables.reading.rows import Sheet


def read_parquet(data: bytes, path: Path, most_rows: int) -> Sheet:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        rows = file.metadata.num_rows
        cells = file.metadata.num_rows * file.metadata.num_columns
        if rows > most_rows or cells > limits.DATA_FILE_BYTES / 2:
            raise ValueError(f"it has {rows:,} rows and {cells:,} cells, which is past the limit")
        table = file.read()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as Parquet: {error}.") from None
    return read_frame(table, str(path))


def read_frame(source: Any, place: str = "the data") -> Sheet:
    source = source.to_arrow() if hasattr(source, "to_arrow") else source
    if isinstance(source, pa.Table):
        pairs = [(name, _column_of(source, k, place)) for k, name in enumerate(source.column_names)]
    elif hasattr(source, "items"):
        pairs = list(source.items())
    else:
        raise InputError(f"Data are a file, or columns by name, not {type(source).__name__}.")
    try:
        columns = [_as_texts(values) for _, values in pairs]
        (length,) = {len(column) for column in columns}
    except (ValueError, TypeError):
        raise InputError("The data's columns must be sequences of one length.") from None
    names = (name if isinstance(name, tuple) else (name,) for name, _ in pairs)
    header = [" ".join(map(cell_text, levels)) for levels in names]
    lines = 1 + np.arange(length)
    return Sheet(place, iter([(0, header)]), None, lambda *_: (lines, columns), headed=True)


def _as_texts(values: Any) -> pa.Array:
    if isinstance(values, str):
        raise TypeError
    try:
        is_arrow = isinstance(values, pa.ChunkedArray)
        array = values if is_arrow else pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # of mixed types, or an iterator
        return pa.array([cell_text(value) for value in values], pa.string())
    if _is_pandas_type(array.type):  # Arrow would give its storage, such as a period's ordinal
        from pandas import isna

        return pa.array(["" if isna(value) else str(value) for value in values], pa.string())
    is_number = pa.types.is_integer(array.type) or pa.types.is_floating(array.type)
    is_text = pa.types.is_string(array.type) or pa.types.is_large_string(array.type)
    too_fine = getattr(array.type, "unit", None) == "ns"  # for Python's own times
    if is_number or is_text or too_fine:
        return array.cast(pa.string()).fill_null("")
    return pa.array([cell_text(value) for value in array.to_pylist()], pa.string())


def _is_pandas_type(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return getattr(kind, "extension_name", "").startswith("pandas.")


def _column_of(table: Any, k: int, place: str) -> pa.Array:
    """Only pandas can say what its intervals and periods stand for."""
    field = table.schema[k]
    extension = (field.metadata or {}).get(b"ARROW:extension:name", b"")
    if not (_is_pandas_type(field.type) or extension.startswith(b"pandas.")):
        return table.column(k)
    try:
        return table.select([k]).to_pandas().iloc[:, 0]
    except ImportError:
        raise InputError(
            f"{place}: column {field.name!r} holds intervals or periods, which need pandas. "
            "Install it, or save that column as text."
        ) from None
