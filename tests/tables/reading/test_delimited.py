"""A row reads alike wherever it stands, though the first 300 have a reader of their own."""

import csv
from pathlib import Path

import numpy as np
import pytest

from aht_gym.files.text import clean
from aht_gym.tables.reading.table import read_table

CELLS = ["a", " a", "a ", '"a"', ' "a"', '"a" ', '"a,b"', ' "a,b"', 'a"b', '"a""b"', '"a"b', '""']


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("cell", CELLS)
def test_a_late_row_reads_as_pythons_own_reader_has_it(cell, column):
    odd = ["1", "2", "3"]
    odd[column] = cell
    Path("t.csv").write_text("x,y,z\n" + "4,5,6\n" * 400 + ",".join(odd) + "\n7,8,9\n")
    table = read_table("t.csv", lambda rows: (0, True))
    found = [clean(table.cells(k, np.array([400])).texts[0]) for k in range(3)]
    (expected,) = csv.reader([",".join(odd)], skipinitialspace=True)
    assert found == list(map(clean, expected))
