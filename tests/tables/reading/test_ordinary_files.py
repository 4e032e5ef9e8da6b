"""Each kind of fault that public data sets have, in a file of invented pumps."""

import bz2
import gzip
import lzma
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from aht_gym import DataWarning, InputError, fit, load_problem

pytestmark = pytest.mark.filterwarnings("ignore::aht_gym.DataWarning")
random = np.random.default_rng(0)
STATES = np.repeat(["good", "worn"], 20)
PUMPS = pd.DataFrame(
    {
        "vibration": random.normal(5 + 1.5 * (STATES == "worn")).round(2),
        "heat": random.normal(40 + 4 * (STATES == "worn"), 4).round(1),
        "state": STATES,
    }
)
CSV = PUMPS.to_csv(index=False, lineterminator="\n")
BARE = CSV.split("\n", 1)[1]


def fitted(content, label="state", name="d.csv", **options):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return fit(name, label, subjects=False, **options)


@pytest.fixture
def clean():
    model = fitted(CSV)
    for u, (name, edges) in enumerate(model.bins.items()):
        counts = pd.crosstab(STATES, np.digitize(PUMPS[name], edges))
        assert model.counts[:, u].tolist() == counts.to_numpy().tolist()
    return model


ARFF = "% pumps\n@RELATION p\n@attribute 'vibration' real\n@attribute heat numeric\n"
FORMS = {
    "r.txt": PUMPS.set_axis(map(str, range(1, 41))).to_csv(sep=" ", index_label=False, quoting=2),
    "r.csv": PUMPS.to_csv(index_label=False),
    "index.csv": PUMPS.to_csv(),
    "aligned.txt": PUMPS.to_string(index=False),
    "printed.txt": PUMPS.to_string(),
    "spaces.dat": CSV.replace(",", " "),
    "weka.arff": ARFF + "@attribute state {good,worn}\n\n@data\n" + BARE,
    "noted.arff": ARFF + "@attribute state {good,worn}\n@data\n" + BARE.replace("\n", " % 5%\n", 9),
    "d.csv.gz": gzip.compress(CSV.encode()),
    "gzipped.csv": gzip.compress(CSV.encode("utf-16")),
    "d.csv.bz2": bz2.compress(CSV.encode()),
    "d.csv.xz": lzma.compress(CSV.encode()),
    "d.parquet": PUMPS.astype({"state": "category"}).to_parquet(),
    "shuffled.parquet": PUMPS.sample(frac=1, random_state=0).to_parquet(),
    "note.csv": PUMPS.assign(said=["seen twice,\nsee the book", *[""] * 39]),
}


@pytest.mark.parametrize("name", FORMS)
def test_another_form_gives_the_clean_model(name, clean):
    assert fitted(FORMS[name], name=name) == clean


def test_a_zip_of_one_file_is_that_file(clean):
    with zipfile.ZipFile("d.zip", "w") as archive:
        archive.writestr("pumps.csv", CSV)
    assert fit("d.zip", "state", subjects=False) == clean


@pytest.mark.parametrize("copies", [1, 20])
@pytest.mark.parametrize("title", ["", "Pumps of the north plant\n"])
def test_a_first_row_of_data_is_no_header(copies, title):
    with pytest.raises(InputError, match=r"no header.*--label 3"):
        fitted(title + BARE * copies, "good")
    assert fitted(title + BARE * copies, 3).counts.sum(axis=(0, 2)).tolist() == [40 * copies] * 2


def test_nor_is_one_of_names_alone():
    rows = "".join(f"{'xy'[k % 2]},{'uv'[k % 3 > 0]},{'ab'[k % 5 > 1]}\n" for k in range(30))
    with pytest.raises(InputError, match="no header"):
        fitted(rows, "a")
    assert fitted(rows, 3).counts[:, 0].sum() == 30
    assert fitted(rows, 3, header=True).counts[:, 0].sum() == 29


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("SampleID", random.integers(8000, 9000, 40)),
        ("Sample code number", random.integers(10**6, size=40)),
        ("q", np.arange(40) * 7 + np.arange(40) % 3),
        ("q", random.permutation(40)),
        ("q", 20250301 + np.arange(40) // 2),
        ("q", [f"2025-03-{1 + k // 10:02}" for k in range(40)]),
        ("q", [f"{1 + k // 10}/3/2025 10:00" for k in range(40)]),
        ("q", 1_740_000_000 + random.integers(10**6, size=40)),
    ],
    ids=range(8),
)
def test_id_columns_is_no_sensor(name, values, clean):
    frame = PUMPS.assign(**{name: values})
    for read in (fitted, partial(fit, subjects=False)):
        with pytest.warns(DataWarning, match=f"'{name}' is left out.*--keep"):
            assert read(frame, "state") == clean
    assert name in fit(frame, "state", subjects=False, keep=[name]).experiments


def test_readings_past_a_detection_limit_fill_the_end_bins():
    low, high = PUMPS.vibration < 5.5, PUMPS.vibration > 7
    texts = np.select([low, high], ["<5.5", "> 7"], PUMPS.vibration.astype(str))
    model = fitted(PUMPS.assign(vibration=texts), bins=4)
    edges = model.bins["vibration"]
    assert edges[0] >= 5.5 and edges[-1] <= 7.005
    counts = pd.crosstab(STATES, np.digitize(PUMPS.vibration, edges)).to_numpy()
    assert model.counts[:, 0, : len(edges) + 1].tolist() == counts.tolist()


def test_a_code_for_no_reading_is_refused_until_it_is_named():
    gaps = np.arange(40) % 8 == 0
    coded = PUMPS.assign(heat=PUMPS.heat.mask(gaps, -999))
    with pytest.raises(InputError, match="--missing=-999"):
        fitted(coded)
    assert fitted(coded, missing=[-999]) == fitted(PUMPS.assign(heat=PUMPS.heat.mask(gaps)))


def test_no_column_is_lost_to_a_guess_of_long_data():
    frame = PUMPS.rename(columns={"vibration": "value"}).assign(sensor=["left", "right"] * 20)
    with pytest.raises(InputError, match=r"--ignore heat.*--layout wide"):
        fitted(frame)
    assert fitted(frame, ignore=["heat"]).experiments == ("left", "right")
    assert fitted(frame, layout="wide").experiments == ("value", "heat", "sensor")


@pytest.mark.parametrize(
    ("name", "options"), [("count", {}), ("Freq", {}), ("pumps", {"weight": "pumps"})]
)
def test_a_count_column_weighs_its_rows(name, options):
    rows = pd.DataFrame({"noise": ["low", "high"] * 2, "state": ["good", "good", "worn", "worn"]})
    counts = [70, 20, 6, 34]
    assert fitted(rows.assign(**{name: counts}), **options) == fitted(
        rows.loc[rows.index.repeat(counts)]
    )


def test_a_name_that_stands_twice_matters_only_if_it_is_used(clean):
    lines = zip(["tag,tag", *["a,b", "b,a"] * 20], CSV.splitlines(), strict=True)
    text = "".join(f"{tags},{line}\n" for tags, line in lines)
    with pytest.raises(InputError, match="duplicate column 'tag'"):
        fitted(text)
    assert fitted(text, ignore=["tag"]) == clean


def test_a_rare_label_costs_the_others_nothing(clean):
    with pytest.warns(DataWarning, match="'cracked' has only 1 row.*--drop-label"):
        model = fitted(CSV + "9.1,,cracked\n")
    assert (model.bins, model.counts[1:].tolist()) == (clean.bins, clean.counts.tolist())
    assert fitted(CSV + "9.1,,cracked\n", drop_labels=["cracked"]) == clean


@pytest.mark.parametrize(
    "values", [np.where(STATES == "worn", "yes", "no"), PUMPS.heat + 100 * (STATES == "worn")]
)
def test_a_column_that_separates_the_labels_is_suspect(values):
    with pytest.warns(DataWarning, match="'repaired' alone separates"):
        fit(PUMPS.assign(repaired=values), "state", subjects=False)


def test_a_data_frames_columns_may_be_numbers(clean):
    model = fit(PUMPS.set_axis([0, 1, 2], axis=1), 2, subjects=False)
    assert (model.experiments, model.counts.tolist()) == (("0", "1"), clean.counts.tolist())
    assert fit(PUMPS.convert_dtypes(), "state", subjects=False) == clean


def test_a_formula_with_no_saved_value_is_named():
    book = Workbook()
    for row in (list(PUMPS), [4.5, "=A2*9", "good"], [6.5, "=A3*9", "worn"]):
        book.active.append(row)
    book.save("d.xlsx")
    with pytest.raises(InputError, match="B2 holds a formula with no saved value"):
        fit("d.xlsx", "state", subjects=False)


@pytest.mark.parametrize(
    "text",
    [
        "test,sensitivity,specificity\nswab,85%,97%\nstrip,70%,90%\n",
        "Assay;Spec (%);Sens (%);Maker\nswab;97;85;Acme\nstrip;90;70;Acme\n",
        "name,TPR,FPR\nswab,0.85,0.03\nstrip,0.7,0.1\n",
        ",swab,strip\nSensitivity,0.85,0.7\nSpecificity,0.97,0.9\n",
    ],
    ids=range(4),
)
def test_sensitivity_and_specificity_are_no_hypotheses(text):
    Path("t.csv").write_text(text)
    model = load_problem("t.csv").model
    assert (model.hypotheses, model.experiments) == (("absent", "present"), ("swab", "strip"))
    positive = model.likelihoods[:, :, model.outcomes.index("positive")]
    assert positive == pytest.approx(np.array([[0.03, 0.1], [0.85, 0.7]]))
