import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from aht_gym import DataWarning, InputError, load_problem

PAPER = "experiment,safe,Störung\ninlet,0.4,0.6\noutlet,0.125,0.9\n"
LONG = "experiment,hypothesis,outcome,probability\n" + "".join(
    f"{experiment},{hypothesis},{outcome},{probability}\n"
    for experiment, row in (("inlet", (0.4, 0.6)), ("outlet", (0.125, 0.9)))
    for hypothesis, one in zip(("safe", "Störung"), row, strict=True)
    for outcome, probability in ((0, round(1 - one, 3)), (1, one))
)
SAVED_AS = {
    "plain": lambda text: text,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted decimal commas": lambda text: text.replace("0.125", '"0,125"'),
    "percentages": lambda text: text.replace("0.125", "12.5 %").replace("0.9", "90%"),
    "wide digits": lambda text: text.replace("0.125", "０．１２５"),
    "spaces": lambda text: text.replace(",", " ,\xa0"),
    "capitals": lambda text: text.replace("experiment", "EXPERIMENT").replace("outcome", "Outcome"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\r\n,,\r\n\r\n"),
    "title": lambda text: "Plant 7, spring survey\nExported:,2024\n\n" + text,
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "empty last column": lambda text: text.replace("\n", ",\n"),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "decomposed accents": lambda text: text.replace("ö", "o\u0308"),
}


def read(text, encoding="utf-8", **options):
    Path("m.csv").write_bytes(text.encode(encoding))
    return load_problem("m.csv", **options).model


def assert_is_the_plant(model):
    assert (model.hypotheses, model.experiments) == (("safe", "Störung"), ("inlet", "outlet"))
    assert model.likelihoods[:, :, 1] == pytest.approx(np.array([[0.4, 0.125], [0.6, 0.9]]))


@pytest.mark.parametrize("text", [PAPER, LONG], ids=["paper", "long"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_as_people_save_it(text, form):
    assert_is_the_plant(read(SAVED_AS[form](text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_unicode_encodings(encoding):
    assert_is_the_plant(read(PAPER, encoding))


def test_the_western_code_page_is_assumed_aloud():
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert_is_the_plant(read(PAPER, "cp1252"))


@pytest.mark.parametrize("name", ["fuite €", "±5 °C", "≤ 4 → ✓", "утечка", "漏れ"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_short_table_in_unicode_keeps_its_names(name, encoding):
    assert read(f"test,a,{name}\nx,0.1,0.4\n", encoding).hypotheses[1] == name


@pytest.mark.parametrize("count", ["1.250", "1,250", "1 250"])
def test_a_count_with_a_thousands_separator(count):
    model = read(
        f"hypothesis;experiment;outcome;count\nok;a;lo;{count}\nok;a;hi;750\nbad;a;lo;1\nbad;a;hi;1\n"
    )
    assert model.counts[0, 0].tolist() == [1250, 750]


@pytest.mark.parametrize(
    ("name", "encoding"), [("утечка", "cp1251"), ("漏れ", "shift_jis"), ("Störung", "cp850")]
)
def test_another_code_page_must_be_named(name, encoding):
    text = PAPER.replace("Störung", name)
    with (
        warnings.catch_warnings(action="error", category=DataWarning),
        pytest.raises((InputError, DataWarning), match="--encoding"),
    ):
        read(text, encoding)
    assert load_problem("m.csv", encoding=encoding).model.hypotheses[1] == name


def test_a_workbook_with_a_title_an_offset_and_a_cover_sheet():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("model")
    for row in (
        ["Plant"],
        [],
        [None, "sensor", "safe", "Störung"],
        [None, "inlet", 0.4, "60%"],
        [None, "outlet", 0.125, 0.9],
    ):
        sheet.append(row)
    book.save("m.xlsx")
    assert_is_the_plant(load_problem("m.xlsx").model)
    book.copy_worksheet(sheet)
    book.save("m.xlsx")
    with pytest.raises(InputError, match="More than one sheet"):
        load_problem("m.xlsx")


def test_numbers_as_names_a_prior_row_and_a_notes_column():
    with pytest.warns(DataWarning, match="'notes'"):
        model = read(",0,1,notes\nA,0.4,0.6,new\nPrior,90%,10%,\n")
    assert (model.hypotheses, model.experiments, model.prior.tolist()) == (
        ("0", "1"),
        ("A",),
        [0.9, 0.1],
    )


def test_trusted_counts_are_normalised_and_a_missing_row_is_a_zero():
    text = "hypothesis;experiment;outcome;count\nok;a;lo;30\nok;a;hi;10\nbad;a;hi;5\n"
    with pytest.warns(DataWarning, match="count of 0 is trusted"):
        assert read(text, trust_table=True).likelihoods[:, 0].tolist() == [[0.75, 0.25], [0, 1]]
    assert read(text, smoothing=1e-9, trust_table=True).likelihoods[:, 0] == pytest.approx(
        np.array([[0.75, 0.25], [0, 1]]), abs=1e-8
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAPER + "inlet,0.2,0.3\n", "line 4: duplicate row for 'inlet', which line 2"),
        (LONG + "inlet,safe,1,0.4\n", r"duplicate row for \['safe', 'inlet', '1'\]"),
        (PAPER.replace("Störung", "Safe"), "duplicate column"),
        (PAPER + "Total,0.525,1\n", "totals"),
        (PAPER.replace("0.9", "90"), "line 3, column 'Störung'.*add the % sign"),
        (PAPER.replace("0.9", ""), "'' is not a probability"),
        (PAPER.replace("0.9", "#DIV/0!"), "not a plain number"),
        (PAPER.replace("0.9", "0,9"), "decimal comma"),
        (PAPER.replace("Störung", "prior"), "--hypotheses-in"),
        (PAPER.replace("Störung", ""), "without a name"),
        (PAPER.split("\n", 1)[1], "no header"),
        ("safe,leak\n0.4,0.6\n", "column of names"),
        (LONG.replace("probability", "p-value"), "no column 'probability' or 'count'"),
        (LONG.replace("outlet,safe", ",safe"), "name is missing"),
        (
            "hypothesis;experiment;outcome;count\nok;a;lo;1.000\nok;a;hi;10\n",
            "could be 1 or 1000",
        ),
    ],
    ids=range(15),
)
def test_an_unclear_table_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
