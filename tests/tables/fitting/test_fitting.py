from pathlib import Path

import numpy as np
import pytest

from aht_gym import DataWarning, InputError, fit, load_problem, save_model

pytestmark = pytest.mark.filterwarnings("ignore::aht_gym.DataWarning")
WIDE = (
    "state,heat,lamp\nok,1.5,+\nok,2.5,-\nok,,-\nok,1200.5,-\nbad,3.5,+\nbad,4.5,+\nbad,0.5,n/a\n"
)


def fitted(text, **options):
    Path("d.csv").write_text(text, encoding="utf-8")
    return fit("d.csv", "state", subjects=False, **options)


def test_counts_edges_and_smoothing_by_hand():
    with pytest.warns(DataWarning, match="2 empty cell"):
        model = fitted(WIDE, pseudo_count=1)
    assert (model.hypotheses, model.outcomes) == (("bad", "ok"), ("+", "-", "bin 1", "bin 2"))
    assert model.bins == {"heat": (3.0,)}
    expected = [
        [[0, 0, 2 / 5, 3 / 5], [3 / 4, 1 / 4, 0, 0]],
        [[0, 0, 3 / 5, 2 / 5], [2 / 6, 4 / 6, 0, 0]],
    ]
    assert model.likelihoods == pytest.approx(np.array(expected))
    save_model(model, "m.json")
    assert load_problem("m.json").model == model


@pytest.mark.parametrize(
    "text",
    [
        "Survey of state\n\n" + WIDE.replace("state", " STATE "),
        WIDE.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        WIDE.replace("1200.5", '"1,200.5"'),
        WIDE.replace("ok,2.5", "ok ,2.5")
        .replace("ok,1200", "ｏｋ.,1200")
        .replace("ok,,", "ok,NaN,"),
        WIDE + ",9.5,+\n",
        "".join(f"{k or 'sample id'},{line}\n" for k, line in enumerate(WIDE.splitlines())),
        "".join(f"{k or 'n'},{line}\n" for k, line in enumerate(WIDE.splitlines())),
    ],
    ids=["title", "german", "thousands", "width", "unlabelled", "id", "row numbers"],
)
def test_untidy_data_give_the_clean_model(text):
    assert fitted(text) == fitted(WIDE)


def test_long_data_and_columns_in_memory_give_the_same_model():
    rows = [line.split(",") for line in WIDE.splitlines()[1:]]
    long = "Value,State,Sensor\n" + "".join(f"{a},{s},heat\n{b},{s},lamp\n" for s, a, b in rows)
    state, heat, lamp = zip(*rows, strict=True)
    columns = {"state": state, "heat": np.array([float(x or "nan") for x in heat]), "lamp": lamp}
    assert fitted(long) == fit(columns, "state", subjects=False) == fitted(WIDE)


def test_a_count_column_weighs_long_rows():
    model = fitted(
        "state,experiment,outcome,count\nok,a,x,9\nok,a,y,0\nbad,a,x,1\nbad,a,y,2\n", prior="data"
    )
    assert model.likelihoods[:, 0, 0] == pytest.approx([1.5 / 4, 9.5 / 10])
    assert model.prior == pytest.approx([0.25, 0.75])


def test_a_known_model_is_recovered_without_a_warning(recwarn):
    from scipy.stats import norm

    random = np.random.default_rng(0)
    labels = random.integers(3, size=30_000)
    model = fit({"y": labels, "x": random.normal(labels)}, "y", subjects=False, bins=4)
    expected = np.diff(norm.cdf([-np.inf, *model.bins["x"], np.inf], loc=[[0], [1], [2]]))
    assert model.likelihoods[:, 0] == pytest.approx(expected, abs=0.02)
    assert expected.mean(axis=0) == pytest.approx([0.25] * 4, abs=0.01)
    assert not recwarn


def test_thin_cells_and_inseparable_hypotheses_are_named():
    random = np.random.default_rng(0)
    labels = np.repeat(["a", "b", "c"], 200)
    with pytest.warns(DataWarning) as caught:
        fit({"y": labels, "x": random.normal(8.0 * (labels == "c"))}, "y", subjects=False)
    thin, alike = (str(warning.message) for warning in caught)
    assert "thin cell" in thin
    assert "cannot separate ('a', 'b'):" in alike


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (WIDE.replace("state", "status"), {}, "Did you mean 'status'"),
        (WIDE.replace("2.5", "about 2"), {}, "line 3, column 'heat': 'about 2'"),
        (WIDE.replace("2.5", "inf"), {}, "not a plain number"),
        (WIDE.replace("2.5", "2.5%"), {}, "percentage"),
        (WIDE.replace("2.5,", ""), {}, "line 3 has 2 cells"),
        (WIDE.replace("2.5", '"2.5'), {}, "quote"),
        (WIDE.replace("bad", "ok"), {}, "two or more labels"),
        (WIDE + "Total,1213,\n", {}, "totals"),
        (WIDE + WIDE, {}, "repeated header"),
        (WIDE, {"ignore": ["haet"]}, "Did you mean 'heat'"),
        (WIDE, {"ignore": ["heat", "lamp"]}, "no column that can serve"),
        ('state,x\nok,"1,234"\nbad,987\n', {}, "could be 1234 or 1.234"),
    ],
    ids=range(12),
)
def test_unclear_data_are_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        fitted(text, **options)


def test_intervals_and_periods_keep_their_names():
    pandas = pytest.importorskip("pandas")
    ages = pandas.cut([10, 30] * 20, [0, 20, 40])
    months = pandas.PeriodIndex(["2024-01", "2024-02"] * 16 + ["2024-02", "2024-01"] * 4, freq="M")
    model = fit(pandas.DataFrame({"y": ages, "month": months}), "y", subjects=False, keep=["month"])
    assert model.hypotheses == ("(0, 20]", "(20, 40]")
    assert model.outcomes == ("2024-01", "2024-02")
