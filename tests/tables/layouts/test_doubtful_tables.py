"""What could be read as another model is read rightly, or refused with a flag that works."""

import re
import shlex
from pathlib import Path

import pytest

import aht_agents
from aht_gym import InputError, fit, load_problem, replay, save_model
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
    [
        ("two or more", {}),
        ("Two or over", {}),
        ("4 or fewer", {"layout": "key"}),
        ("5 or over", {"keep": "toes"}),
    ],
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


@pytest.mark.parametrize(
    "text",
    [
        "Test;Sensibilidad;Especificidad|PCR;0,95;0,99|antígeno;0,7;0,98",
        "Finding,pooled sens,pooled spec|rales,0.45,0.92|fever,0.6,0.75",
        "test,Czułość,Swoistość,PPW,NPW|a,85%,97%,40%,99%|b,60%,80%,15%,97%",
        "Test,swab,blood|感度,0.7,0.95|特異度,0.98,0.99",
    ],
    ids=range(4),
)
def test_accuracies_are_doubted_under_other_headings(text):
    found = re.search(r"may be accuracies.*--keep (.*)\.$", refusal(text))
    (name,) = shlex.split(found[1])
    model = read(text, keep=name)
    assert name in model.hypotheses + model.experiments


@pytest.mark.parametrize("corner", ["experiment", "test", "disease", "fault \\ test"])
def test_high_probabilities_are_no_cause_for_doubt(corner):
    assert read(f"{corner},a,b|c,0.9,0.7|d,0.6,0.8").shape == (2, 2, 2)


COUNTS = "experiment,hypothesis,outcome,count|t,ok,lo,4|t,ok,hi,1|t,bad,lo,2|t,bad,hi,5"
RATES = "test,sensitivity,specificity|a,0.8,0.9|b,0.6,0.7"
SIGNS = "symptom,flu,cold|fever,90,20|cough,50,30"


@pytest.mark.parametrize(
    ("clean", "more", "name", "options"),
    [
        ("test,TP,FN,FP,TN|a,8,2,1,9|b,7,3,2,8", "Gesamt,15,5,3,17", "Gesamt", {}),
        (COUNTS, "t,ok,Suma,5|t,bad,Suma,7", "Suma", {}),
        (COUNTS, "t,all,lo,6|t,all,hi,6", "all", {}),
        ("fault,hum,heat|ok,0.1,0.2|leak,0.6,0.3", "Schnitt,0.35,0.25", "Schnitt", {}),
        (RATES, "Imaging,,", "Imaging", {"empty_means": "no"}),
        (SIGNS, "n,90,80", "n", {"percent": True}),
        (SIGNS, "No. of cases,90,80", "No. of cases", {"percent": True}),
    ],
    ids=range(7),
)
def test_rows_that_are_no_data_are_refused_until_a_flag_settles_them(clean, more, name, options):
    text = f"{clean}|{more}"
    assert f"--ignore {shlex.quote(name)}" in refusal(text, **options)
    assert read(text, ignore=name, **options) == read(clean, **options)
    kept = read(text, keep=name, **options)
    assert name in kept.hypotheses + kept.experiments + kept.outcomes


@pytest.mark.parametrize(
    ("text", "options"), [(RATES, {}), ("item,a,b|a1,1.2,0.1|a2,1,-0.5", {"pass_mark": 0})]
)
def test_a_row_is_ignored_in_any_layout(text, options):
    more = text + "|Mean,0.7,0.8|SD,0.1,0.1"
    assert "'SD' looks like a row of totals" in refusal(more, **options)
    assert read(more, ignore=["Mean", "SD"], **options) == read(text, **options)


def test_a_flag_takes_no_row_by_one_of_its_values():
    assert "Unknown column 'no'" in refusal(KEY, ignore="no")
    numbered = ",fault,hum|0,ok,0.1|1,worn,0.7"
    assert read(numbered, ignore="1").hypotheses == ("ok", "worn")


def test_proper_names_are_doubted_among_three_hypotheses():
    text = "species,Latin,bill|tit,Parus major,thin|jay,Garrulus,stout|owl,Strix,hooked"
    assert "--ignore Latin" in refusal(text)
    assert read(text, ignore="Latin").experiments == ("bill",)


def test_a_number_or_an_outcome_of_another_cell_is_two_outcomes():
    model = read("species,toes|a,one or none|b,two or none|c,five or over|d,five or over")
    assert model.possible_outcomes("toes") == ("one", "none", "two", "five or over")


def test_a_prior_row_has_no_figure_under_a_column_of_text():
    model = read("test,ok,worn,source|hum,0.1,0.6,log|prior,0.9,0.1,")
    assert model.prior.tolist() == [0.9, 0.1]


@pytest.mark.parametrize("probes", [None, 2])
def test_costs_outlast_saving_at_a_fixed_horizon(probes, cli):
    path = written("test,a,b,cost|tap,0.1,0.6,2|scan,0.2,0.9,5|dye,0.3,0.5,1|hum,0.2,0.3,4")
    fixed = load_problem(path, horizon=3, probes=probes)
    save_model(fixed, "m.json")
    assert load_problem("m.json") == fixed
    assert load_problem("m.json", penalty=100) == load_problem(path, penalty=100, probes=probes)
    assert "tap" in cli("describe m.json").out


def test_a_free_test_is_refused_only_once_costs_count():
    save_model(load_problem(written("test,a,b,cost|tap,0.1,0.6,0"), horizon=3), "m.json")
    assert load_problem("m.json").horizon == 3
    with pytest.raises(InputError, match="above 0"):
        load_problem("m.json", penalty=100)


def test_describe_names_all_that_was_taken_for_a_test(cli):
    rows = [["species", *(f"t{k}" for k in range(25)), "Author"]]
    rows += [[x, *[y] * 25, z] for x, y, z in zip("abc", "yny", "LLP", strict=True)]
    out = cli(f"describe {written('|'.join(map(','.join, rows)))} --penalty 9").out
    assert "--ignore NAME" in out
    assert "'t24', 'Author'" in out
