"""Identification keys, and the commands on tables with zeros."""

from pathlib import Path

import numpy as np
import pytest

from aht_gym import InputError, load_problem

KEY = """Bird,Bill,Crest,Song,Toes
Alpha,Hooked,yes,Variable,3
Beta,Hooked,No,Trill,4
Gamma,Straight,,Whistle,4
Delta,Straight or Curved,Unknown,Trill/Whistle,3
"""
FAULTS = "fault,lamp,fan\nnone,0,0\nfuse,1,1\nmotor,0,1\nbearing,0,1\n"


def read(text, **options):
    Path("key.csv").write_text(text)
    return load_problem("key.csv", penalty=100, **options)


def test_each_word_is_sure_and_a_vague_cell_allows_all():
    model = read(KEY).model
    allowed = [
        [{model.outcomes[y] for y in np.flatnonzero(row)} for row in rows]
        for rows in model.likelihoods
    ]
    assert allowed[0] == [{"Hooked"}, {"yes"}, {"Trill", "Whistle"}, {"3"}]
    assert allowed[3] == [{"Straight", "Curved"}, {"yes", "No"}, {"Trill", "Whistle"}, {"3"}]
    assert set(model.likelihoods.ravel()) == {0, 0.5, 1}
    assert model.single_use


def test_other_layouts_give_the_same_model():
    rows = [line.split(",") for line in KEY.splitlines()]
    turned = "\n".join(";".join(column) for column in zip(*rows, strict=True))
    model = read(KEY).model
    assert read("Birds of the marsh\n\n" + KEY).model == model
    assert read(turned, hypotheses_in="columns").model == model
    assert read(turned.replace("Bird", "Feature")).model == model


def test_signs_a_prior_and_costs():
    problem = read("Genus,a,b,Prior\nx,+,v,50%\ny,−,+,30%\nz,-,-,20%\nCost,2,5,\n")
    assert (problem.costs, problem.model.prior.tolist()) == ((2, 5), [0.5, 0.3, 0.2])
    assert problem.model.likelihoods[:, :, 0].tolist() == [[1, 0.5], [0, 1], [0, 0]]


def test_marks_beside_empty_cells_are_not_guessed_at():
    with pytest.raises(InputError, match="only the mark 'X'"):
        read("fault,lamp,fan\nfuse,X,X\nmotor,,X\nlamp,X,\n")


def test_a_flowchart_has_a_leaf_for_faults_that_look_alike(cli):
    Path("faults.csv").write_text(FAULTS)
    done = cli("flowchart faults.csv --max-uses 1 --penalty 1000")
    assert "declare motor or bearing" in done.out
    assert done.err.count("No experiment separates") == 1


def test_an_error_of_zero_prints_as_zero(cli):
    Path("faults.csv").write_text(FAULTS)
    for aim in ("--horizon 2", "--horizon 2 --symmetric", "--max-error 0"):
        line = f"compare faults.csv {aim} --agents info-gain,optimal"
        assert [row["error_db"] for row in cli(line + " --json").json["results"]] == [None, None]
        printed = cli(line + " --plot plot.png --force").out + cli(f"describe faults.csv {aim}").out
        assert " 0 " in printed and "nan" not in printed


def test_plan_finds_the_acceptance_sample(cli):
    Path("lot.csv").write_text("experiment,good,bad\nitem,0%,5%\n")
    (row,) = cli("plan lot.csv --goal 0.05 --agents das --json").json["results"]
    assert (row["horizon"], row["psi"]) == (59, 1)
