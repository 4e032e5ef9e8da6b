"""What every kind of file gives: sheets of rows, as text with line numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

Row = tuple[int, list[str]]
Columns = tuple[np.ndarray, list[pa.Array]]
"""Each row's line, and a pyarrow array of texts for each column."""


@dataclass
class Sheet:
    """`rows` of a file, a workbook's sheet or a data frame.

    Attributes:
        separator: None where the cells were never one line of text.
        bulk: Given a line and a width, all the rows after that line at once; or None if they need
            a closer look.
        headed: The first row is known to be the header.
        named: The columns that are declared to hold names.
        refusal: Why it cannot be read, if it turns out to be the sheet that holds the table.
    """

    place: str
    rows: Iterator[Row]
    separator: str | None
    bulk: Callable[[int, int], Columns | None] | None = None
    headed: bool = False
    named: tuple[str, ...] = ()
    refusal: str | None = None
