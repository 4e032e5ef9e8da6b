"""Merged, hidden and failed cells; and other files whose cells are not plain text."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from openpyxl import Workbook

from aht_gym import InputError, fit, load_problem

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS = [("ok", "y")] * 3 + [("ok", "n")] * 7 + [("worn", "y")] * 8 + [("worn", "n")] * 2
COUNTS = [[7, 3], [2, 8]]


@pytest.fixture
def book():
    book = Workbook()
    for row in (["Pumps"], ["state", "hum"], *ROWS):
        book.active.append(row)
    return book


def counts(book):
    book.save("d.xlsx")
    return fit("d.xlsx", "state", subjects=False).counts[:, 0].tolist()


def test_a_merged_cell_stands_in_each_of_its_rows(book):
    for area in ("A1:B1", "A3:A12", "A13:A22", "B3:B5"):
        book.active.merge_cells(area)
    assert counts(book) == COUNTS


def test_hidden_values_are_refused_by_name(book):
    book.active.column_dimensions["E"].hidden = True
    book.create_sheet("cover").append(["Read me"])
    book["cover"].row_dimensions[1].hidden = True
    assert counts(book) == COUNTS
    book.active.row_dimensions[7].hidden = True
    book.active.column_dimensions["B"].hidden = True
    with pytest.raises(InputError, match=r"values in 'B2', 'B3', .* more are hidden"):
        counts(book)


def test_a_failed_formula_is_no_outcome(book):
    book.active.append(["ok", "#DIV/0!"])
    assert counts(book) == COUNTS


def test_a_declared_name_is_never_missing():
    head = "@relation r\n@attribute state {ok,worn}\n@attribute ion {Na,K}\n@data\n"
    rows = [f"{state},{'Na' if hum == 'y' else 'K'} % seen\n" for state, hum in ROWS]
    Path("d.arff").write_text("".join([head, *rows, "ok,?\n"]))
    model = fit("d.arff", "state", subjects=False)
    assert (model.outcomes, model.counts[:, 0].tolist()) == (("K", "Na"), COUNTS)


def test_bytes_and_nanoseconds():
    state, hum = np.array(ROWS, "S").T
    times = pa.array(10**18 + 1 + np.arange(len(ROWS)), pa.timestamp("ns"))
    model = fit(pa.table({"state": state, "hum": hum, "q": times}), "state", subjects=False)
    assert (model.hypotheses, model.experiments) == (("ok", "worn"), ("hum",))
    assert model.counts[:, 0].tolist() == COUNTS


def test_a_sections_title_is_not_spread_over_its_row():
    book = Workbook()
    for row in (["trait", "ash", "elm"], ["Leaves"], ["edge", "even", "cut"], ["bud", "red"]):
        book.active.append(row)
    book.active.merge_cells("A2:C2")
    book.active.merge_cells("B4:C4")
    book.save("k.xlsx")
    with pytest.raises(InputError, match=r"row 2: 'Leaves' has nothing beside it.*--ignore Leaves"):
        load_problem("k.xlsx")
    model = load_problem("k.xlsx", ignore="Leaves", penalty=9).model
    assert (model.experiments, model.possible_outcomes("bud")) == (("edge", "bud"), ("red",))
