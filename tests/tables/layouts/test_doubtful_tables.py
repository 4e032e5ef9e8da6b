"""What could be read as another model is read rightly, or refused with a flag that works."""

import re
import shlex
from pathlib import Path

import pytest

import aht_agents
from aht_gym import InputError, fit, load_problem, replay
from aht_gym.files.true_models import true_tables

pytestmark = pytest.mark.filterwarnings("ignore::aht_gym.DataWarning")
KEY = "species,bill,crest|a,hooked,yes|b,hooked,no|c,straight,no"


def written(text, name="t.csv"):
    Path(name).write_text(text.replace("|", "\n") + "\n", "utf-8")
    return name


def read(text, **options):
    return load_problem(written(text), penalty=100, **options).model


def refusal(text, **options):
    with pytest.raises(InputError) as raised:
        read(text, **options)
    return str(raised.value)


@pytest.mark.parametrize("name", ["Frequency", "Prevalence in adults", "prevalence per 1000"])
@pytest.mark.parametrize(
    "layout", ["symptom,a,b|{},90%,30%|pain,80%,40%", "disease,{},pain|a,90%,80%|b,30%,40%"]
)
def test_what_may_be_the_prior_or_a_test_is_asked_about(name, layout):
    text = layout.format(name)
    assert re.search(f"--prior-column '?{name}.*--keep '?{name}", refusal(text))
    assert read(text, keep=name).experiments == (name, "pain")
    assert read(text, prior_column=name).prior == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    "headings",
    ["pooled sensitivity,pooled specificity", "sensitivty,specificity", "sensitivity,specifity"],
)
def test_accuracies_are_no_hypotheses(headings):
    assert "'sensitivity' and 'specificity'" in refusal(f"test,{headings}|swab,0.85,0.97")


def test_a_footnote_mark_is_no_part_of_a_heading():
    marked = read("test,Sensitivity¹,Specificity²|swab,0.85,0.97")
    assert marked == read("test,sensitivity,specificity|swab,0.85,0.97")
    assert read("test,coeliac,gluten sensitivity|tTG,0.9,0.1").shape == (2, 1, 2)


@pytest.mark.parametrize("table", [KEY, "test,flu,cold|fever,0.9,0.2|cough,0.8,0.6"])
@pytest.mark.parametrize("empty_means", [None, "no", "unknown"])
def test_a_footnote_is_no_part_of_the_model(table, empty_means):
    text = table + "|Source: Smith,,"
    assert re.search(r"line \d.*--ignore 'Source: Smith'", refusal(text, empty_means=empty_means))
    assert read(text, ignore="Source: Smith", empty_means=empty_means) == read(table)


def test_a_row_with_no_marks_may_be_kept():
    model = read("fault,lamp,fan|none,,|fuse,x,x|motor,,x", empty_means="no", keep="none")
    assert model.hypotheses == ("none", "fuse", "motor")


@pytest.mark.parametrize(
    ("text", "name", "tests"),
    [
        ("species,bill,Page|a,long,p. 12|b,long,p. 12|c,short,p. 14", "Page", ["bill"]),
        (
            "species,Latin,bill|a,Grus,long|b,Fulica,long|c,Larus,short|d,Anas,short",
            "Latin",
            ["bill"],
        ),
        ("taxon code,Bird,bill|x1,a,long|x2,b,long|x3,c,short|x4,d,short", "taxon code", ["bill"]),
        ("disease,n,fever|a,30,90%|b,40,20%", "n", ["fever"]),
        ("disease,fever,year|a,0.9,2019|b,0.2,2020", "year", ["fever"]),
        ("disease,ICD,fever,rash|a,J10,0.9,0.1|b,J00,0.2,0.3", "ICD", ["fever", "rash"]),
        ("No.,disease,fever|0,a,0.9|1,b,0.2", "No.", ["fever"]),
    ],
)
def test_a_column_that_is_no_test_is_offered_ignore(text, name, tests):
    assert f"--ignore {shlex.quote(name)}" in refusal(text)
    model = read(text, ignore=name, hypotheses_in="rows")
    assert (model.hypotheses[0][0], list(model.experiments)) == ("a", tests)


@pytest.mark.parametrize("cell", ["27 (90%)", "90 ± 3%", ">99%", "80-90%", "0.8-0.9"])
def test_probabilities_are_not_offered_as_a_key(cell):
    assert "--layout" not in refusal(f"test,flu,cold|fever,{cell},{cell}")


@pytest.mark.parametrize(
    ("cell", "options"),
    [("two or more", {}), ("4 or fewer", {"layout": "key"}), ("5 or over", {"keep": "toes"})],
)
def test_a_bound_is_one_outcome(cell, options):
    model = read(f"species,bill,toes|a,long,{cell}|b,long,one|c,short,one", **options)
    assert model.possible_outcomes("toes") == (cell, "one")


def test_a_kept_test_still_lists_outcomes_that_others_have():
    model = read("species,coat|a,red or grey|b,red|c,grey", keep="coat")
    assert model.likelihoods[0, 0].tolist() == [0.5, 0.5]


@pytest.mark.parametrize("marks", ["yes Y no", "+ pos -", "✓ ✔ -", "✓ ✗ -"])
def test_two_marks_for_one_answer_separate_nothing(marks):
    text = "species,tail|a,{}|b,{}|c,{}".format(*marks.split())
    assert re.search("may be one name.*--keep tail", refusal(text))
    assert read(text, keep="tail").outcomes == tuple(marks.split())


@pytest.mark.parametrize(("yes", "no"), ["✓✗", "✔✘", "✓×", "✓x", "○×"])
def test_a_key_of_ticks_and_crosses(yes, no):
    model = read(f"species,wings,tail|a,{yes},{no}|b,{no},{yes}|c,{yes},{yes}")
    assert model.outcomes == (yes, no)
    assert model.likelihoods[:, :, 0].tolist() == [[1, 0], [0, 1], [1, 1]]


def test_a_kept_reading_may_be_na_in_a_fit_and_in_its_replay():
    path = written("|".join(["dx,reg", *["a,NA", "a,EU", "a,NA", "b,AS", "b,EU", "b,"] * 10]))
    assert "NA" not in fit(path, "dx", subjects=False).outcomes
    model = fit(path, "dx", subjects=False, keep=["reg"])
    assert model.counts[0, 0, model.outcomes.index("NA")] == 20
    assert model.counts.sum() == 50
    problem = load_problem(model, horizon=2)
    only_na = written("|".join(["dx,reg", *["a,NA", "b,AS"] * 10]), "new.csv")
    agent = aht_agents.make("das", problem)
    assert replay(problem, agent, only_na, "dx", episodes=50).fewest_rows == 10


def test_costs_outlast_a_fixed_horizon():
    path = written("test,a,b,cost|tap,0.1,0.6,2|scan,0.2,0.9,5")
    fixed = load_problem(load_problem(path, horizon=3), horizon=4)
    assert (fixed.costs, load_problem(fixed, penalty=100).costs) == ((1, 1), (2, 5))
    repriced = load_problem(fixed, penalty=100, costs=[1, 1])
    assert load_problem(repriced, penalty=50).costs == (1, 1)


def test_twins_take_no_class_away():
    text = "test,well,flu,cold|a,0.1,0.9,0.9"
    assert "class 'treat'" in refusal(text, classes={"treat": ["flu"], "wait": ["well", "cold"]})


def test_a_true_model_may_tell_twins_apart_once_a_class_joins_them():
    text = "test,well,flu,cold|a,0.1,0.9,0.9"
    true = written("test,well,flu,cold|a,0.1,0.9,0.7", "true.csv")
    with pytest.raises(InputError, match="`classes`"):
        true_tables(read(text), true)
    stated = read(text, classes={"well": ["well"], "ill": ["flu", "cold"]})
    assert true_tables(stated, true)[0, :, 0, 1].tolist() == [0.1, 0.9, 0.7]
