"""Tables that were once misread, each with its right value."""

from pathlib import Path

import numpy as np
import pytest

from aht_gym import InputError, fit, load_problem

pytestmark = pytest.mark.filterwarnings("ignore")


def written(text):
    Path("t.csv").write_text(text.replace("|", "\n") + "\n")
    return "t.csv"


@pytest.mark.parametrize("corner", ["disease", "Fault", "HYPOTHESIS"])
def test_hypotheses_in_rows_are_told_by_the_corner(corner):
    model = load_problem(
        written(f"{corner},fever,rash,cough|flu,0.9,0.1,0.8|cold,0.2,0.05,0.7")
    ).model
    assert model.hypotheses == ("flu", "cold")
    assert model.likelihoods[1, 0, 1] == 0.2


def test_an_unclear_corner_is_refused_until_it_is_settled():
    path = written("thing,a,b|x,0.9,0.1|y,0.2,0.4")
    with pytest.raises(InputError, match="--hypotheses-in rows"):
        load_problem(path)
    assert load_problem(path, hypotheses_in="rows").model.hypotheses == ("x", "y")


@pytest.mark.parametrize(
    "text",
    [
        "experiment,ok,worn,Price|tap,0.1,0.6,0.05|xray,0.02,0.9,0.8",
        "state,tap,xray|ok,0.1,0.02|worn,0.6,0.9|cost,0.05,0.8",
    ],
)
def test_prices_are_costs(text):
    problem = load_problem(written(text), penalty=10)
    assert (problem.model.hypotheses, tuple(problem.costs)) == (("ok", "worn"), (0.05, 0.8))


def test_accuracies_bring_their_costs_and_prevalence():
    text = "test,sensitivity,specificity,cost,prevalence|strip,80%,85%,2,2%|scan,95%,96%,400,2%"
    problem = load_problem(written(text), penalty=1e4)
    assert (tuple(problem.costs), problem.model.prior.tolist()) == ((2, 400), [0.98, 0.02])


def test_counts_make_a_fitted_model_unless_trusted():
    path = written("test,TP,FN,FP,TN|strip,40,10,30,170")
    assert load_problem(path).model.counts[:, 0].tolist() == [[170, 30], [10, 40]]
    path = written(
        "experiment,hypothesis,outcome,count|g,good,lo,4|g,good,hi,1|g,bad,lo,1|g,bad,hi,4"
    )
    assert load_problem(path).model.fitted
    assert not load_problem(path, trust_table=True).model.fitted


def test_an_item_bank_needs_a_pass_mark():
    path = written("item,a,b,c|q1,0.9,0.2,0.2|q2,0.7,0.6,0.25")
    with pytest.raises(InputError, match="--pass-mark"):
        load_problem(path)
    model = load_problem(path, pass_mark=0).model
    ability = float(model.hypotheses[-1].split()[1])
    assert model.labels == ("fail", "pass")
    assert model.likelihoods[-1, 0, 1] == pytest.approx(
        0.2 + 0.8 / (1 + np.exp(-0.9 * (ability - 0.2)))
    )


def test_row_numbers_do_not_hide_frequencies():
    model = fit(
        written('"",state,hum,Freq|1,ok,yes,41|2,ok,no,460|3,worn,yes,300|4,worn,no,99'),
        "state",
        subjects=False,
    )
    assert (model.experiments, model.counts.sum()) == (("hum",), 900)


def test_long_data_under_other_headings():
    rows = [
        f"{k},{'ab'[k % 2]},q{u},{'right' if (k + u) % 3 else 'wrong'}"
        for k in range(40)
        for u in (1, 2)
    ]
    assert fit(
        written("|".join(["id,level,item,response", *rows])), "level", subjects=False
    ).experiments == (
        "q1",
        "q2",
    )
    path = written("|".join(["id,level,asked,said", *rows]))
    assert (
        fit(
            path, "level", subjects=False, experiment_column="asked", outcome_column="said"
        ).counts.sum()
        == 80
    )


def test_a_rare_label_does_not_blur_the_others():
    labels = np.repeat([-1, 0, 1, 2], [8, 500, 30, 25])
    model = fit(
        {"y": [f"c{k + 1}" for k in labels], "x": np.random.default_rng(0).normal(3 * labels)},
        "y",
        subjects=False,
    )
    assert len(set(model.counts[:, 0].argmax(axis=1))) == 4
