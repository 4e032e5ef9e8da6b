"""No part of a table is left out or joined on a guess."""

import random
import shlex
import string
from pathlib import Path

import numpy as np
import pytest

import aht_agents
from aht_gym import InputError, fit, load_problem, replay

pytestmark = pytest.mark.filterwarnings("ignore::aht_gym.DataWarning")
LAYOUTS = {
    "tests in rows": "test,ok,worn|tap,0.1,0.6|scan,0.2,0.9|dye,0.3,0.5",
    "faults in rows": "fault,tap,scan|ok,0.1,0.2|worn,0.6,0.9|bent,0.5,0.4",
    "long": "test,hypothesis,outcome,count|a,ok,lo,4|a,ok,hi,1|a,bad,lo,2|a,bad,hi,5".replace(
        "test", "experiment"
    ),
    "accuracies": "test,sensitivity,specificity|swab,85%,97%|blood,95%,90%|scan,70%,99%",
    "accuracies across": ",swab,blood|sensitivity,85%,95%|specificity,97%,90%",
    "counts": "test,TP,FN,FP,TN|swab,40,10,30,170|scan,45,5,20,180",
    "bank": "item,a,b|q1,1.2,0.1|q2,1.0,-0.5|q3,0.8,1.5",
    "bank with no names": "discrimination,difficulty|1.2,0.1|1.0,-0.5|0.8,1.5",
    "key": "species,bill,crest|tit,thin,no|jay,stout,yes|wren,thin,yes",
    "key across": "trait,tit,jay,wren|bill,thin,stout,thin|crest,no,yes,yes",
}
FIGURES = [
    lambda draw: f"{draw.random():.2f}",
    lambda draw: str(draw.randrange(2, 500)),
    lambda draw: f"{draw.randrange(1, 99)}%",
    lambda draw: f"${draw.randrange(1, 99)}",
    lambda draw: "2",
]


def written(text, name="t.csv"):
    Path(name).write_text(text.replace("|", "\n") + "\n", "utf-8")
    return name


def read(text, **options):
    return load_problem(written(text), **{"penalty": 100} | options)


def substance(problem):
    return problem.model.likelihoods.tolist(), problem.model.prior.tolist(), problem.costs


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_further_column_of_numbers_never_goes_unnoticed(layout):
    draw = random.Random(layout)
    options = {"pass_mark": 0} if "bank" in layout else {}
    clean = read(LAYOUTS[layout], **options)
    rows = [line.split(",") for line in LAYOUTS[layout].split("|")]
    for figure in FIGURES * 3:
        word = "".join(draw.choices(string.ascii_letters, k=draw.randrange(4, 9)))
        heading = draw.choice([word, word, "Prev.", "USD", "guess rate", "Note"])
        column = [heading, *(figure(draw) for _ in rows[1:])]
        at = draw.randrange(layout == "accuracies across", len(rows[0]) + 1)
        text = "|".join(",".join([*x[:at], y, *x[at:]]) for x, y in zip(rows, column, strict=True))
        assert read(text, ignore=heading, **options) == clean
        try:
            changed = read(text, **options)
        except InputError:
            continue
        assert substance(changed) != substance(clean), text


def test_the_refusal_quotes_the_place_and_its_flags_settle_it():
    text = "test,sensitivity,specificity,Prev.,USD|swab,85%,97%,2%,5|blood,95%,90%,2%,80"
    with pytest.raises(InputError, match=r"line 2, column 'Prev.': '2%'.*--ignore USD.*--prior-c"):
        read(text)
    assert read(text, prior_column="Prev.", ignore="USD").model.prior.tolist() == [0.98, 0.02]


def test_a_row_of_numbers_counts_where_the_tests_are_the_columns():
    text = LAYOUTS["accuracies across"] + "|Prev.,2%,2%|cost,5,80"
    with pytest.raises(InputError, match=r"line 4, column 'swab': '2%'.*--ignore Prev\. to"):
        read(text)
    problem = read(text, prior_column="Prev.")
    assert (problem.model.prior[1], problem.costs) == (0.02, (5, 80))
    assert read(text, ignore="Prev.").model == read(LAYOUTS["accuracies across"]).model


@pytest.mark.parametrize("layout", ["long", "accuracies", "bank"])
@pytest.mark.parametrize("heading", ["", "No."])
def test_an_index_is_no_part_of_the_model(layout, heading):
    options = {"pass_mark": 0} if layout == "bank" else {}
    lines = LAYOUTS[layout].split("|")
    numbered = "|".join(f"{k or heading},{line}" for k, line in enumerate(lines))
    assert read(numbered, **options) == read(LAYOUTS[layout], **options)


def test_a_file_of_costs_must_say_which_numbers_they_are():
    costs = written("test,USD,days|tap,1,3|scan,9,2|dye,4,7", "costs.csv")
    with pytest.raises(InputError, match="Head that of the costs 'cost'"):
        read(LAYOUTS["tests in rows"], costs=costs)


def test_an_item_is_named_by_the_column_that_differs():
    text = "item type,code,a,b|choice,A7,1.2,0.1|choice,B2,1.0,-0.5"
    assert read(text, pass_mark=0).model.experiments == ("A7", "B2")


@pytest.mark.parametrize(
    ("text", "heading", "names"),
    [
        ("species,Rh,hair|a,C,red|b,c,fair|d,C,fair", "Rh", "outcomes"),
        ("species,C,c|a,yes,no|b,no,no|d,no,yes", "c", "experiments"),
        ("fault,hum|C,0.1|c,0.7", "fault", "hypotheses"),
        ("test,sens,spec|C,0.9,0.8|c,0.7,0.6", "test", "experiments"),
        (LAYOUTS["long"].replace("lo", "C").replace("hi", "c"), "outcome", "outcomes"),
    ],
    ids=range(5),
)
def test_names_that_differ_in_case_are_refused_until_they_are_kept(text, heading, names):
    with pytest.raises(InputError, match=f"may be one name.*--keep {heading}"):
        read(text)
    assert getattr(read(text, keep=heading).model, names)[:2] == ("C", "c")


def test_a_flag_and_a_cost_reach_only_the_name_with_their_case():
    text = "test,ok,worn|CO,0.1,0.6|Co,0.2,0.9|Fe,0.3,0.5"
    costs = written("test,cost|Co,7|CO,2|FE,3", "costs.csv")
    assert read(text, keep="test", costs=costs).costs == (2, 7, 3)
    assert read(text, keep="test", ignore="Co").model.experiments == ("CO", "Fe")


def test_each_test_keeps_its_own_spelling_and_yes_is_yes():
    model = read("species,one,two,three|a,C,c,Yes|b,E,e,no|d,C,e,yes").model
    assert [model.possible_outcomes(u) for u in range(3)] == [("C", "E"), ("c", "e"), ("Yes", "no")]


def labelled(labels):
    draw = np.random.default_rng(0)
    rows = (f"{draw.normal(k):.3f},{labels[k]}" for k in [0, 1, 2] * 30)
    return written("|".join(["x,label", *rows]))


@pytest.mark.parametrize(
    "labels",
    [("alt1", "alt2", "null"), ("AS", "EU", "NA"), ("CO", "Fe", "Co"), ("1.1", "2", "1.10")],
)
def test_every_label_keeps_its_rows(labels):
    path = labelled(labels)
    with pytest.raises(InputError, match=rf"line 4, column 'label'.*{labels[2]}.*--keep label"):
        fit(path, "label", subjects=False)
    model = fit(path, "label", subjects=False, keep=["label"])
    assert set(model.labels) == set(labels)
    assert model.counts.sum(axis=(1, 2)).tolist() == [30] * 3
    assert fit(path, "label", subjects=False, drop_labels=labels[2:]).labels == labels[:2]


def test_a_replay_takes_the_labels_as_the_model_has_them():
    path = labelled(("CO", "Co", "NA"))
    problem = load_problem(fit(path, "label", subjects=False, keep=["label"]), horizon=3)
    agent = aht_agents.make("das", problem)
    assert replay(problem, agent, path, "label", episodes=50).fewest_rows == 30


@pytest.mark.parametrize(
    "text",
    [
        "Part,Trait,Scale,ash,elm,oak|leaf,lobed,binary,1,-1,1|leaf,hairy,binary,-1,1,0",
        "Trait,ash,elm,oak,Part,Scale|lobed,y,n,y,leaf,binary|hairy,n,y,y,,binary",
        "Trait,Part,ash,elm,oak,Scale|edge,leaf,even,even,lobed,nominal|tip,leaf,long,round,round,"
        "nominal",
    ],
    ids=range(3),
)
def test_a_description_of_the_tests_is_no_hypothesis(text):
    with pytest.raises(InputError, match="--ignore Part --ignore Scale"):
        read(text, layout="key", hypotheses_in="columns")
    model = read(text, layout="key", hypotheses_in="columns", ignore=["Part", "Scale"]).model
    assert model.hypotheses == ("ash", "elm", "oak")


@pytest.mark.parametrize("letters", ["BBNKK", "NSSNS", "XYZXY", "AD-AD", ["K", "Na", "K"]])
def test_a_column_of_letters_has_those_outcomes(letters):
    rows = [f"tree {k},{'red' if k % 2 else 'green'},{x}" for k, x in enumerate(letters)]
    model = read("|".join(["species,colour,group", *rows])).model
    assert set(model.possible_outcomes("group")) == set(letters)


@pytest.mark.parametrize("text", ["fault,a,b|p,Y,N|q,N,U|r,Y,N", "fault,a|p,Y|q,N|r,U"])
def test_a_stray_letter_among_yes_and_no_is_still_doubted(text):
    with pytest.raises(InputError, match="--unknown U") as refusal:
        read(text)
    assert "--keep" in shlex.split(str(refusal.value))
