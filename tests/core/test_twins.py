"""Hypotheses that no experiment separates."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

import aht_agents
from aht_agents.cli.problem_flags import ProblemFlags
from aht_gym import InputError, LiveTest, Model, Problem, load_problem, save_model
from aht_gym.files.true_models import true_tables

pytestmark = pytest.mark.filterwarnings("ignore::aht_gym.DataWarning")
SIGNS = {"belt": "00", "pulley": "00", "fuse": "11", "switch": "01"}
APART = {"belt or pulley": ["belt", "pulley"], "fuse": ["fuse"], "switch": ["switch"]}


def table(no="0", yes="1"):
    rows = [",".join([x, *(yes if y == "1" else no for y in SIGNS[x])]) for x in SIGNS]
    Path("t.csv").write_text("\n".join(["fault,lamp,click", *rows]))
    return "t.csv"


@pytest.mark.parametrize("aim", [{"penalty": 100}, {"target": None, "horizon": 2}])
def test_a_decision_indexes_the_hypotheses(aim):
    problem = load_problem(table(), **aim)
    for fault, signs in SIGNS.items():
        test = LiveTest(problem, aht_agents.make("info-gain", problem))
        while not test.done:
            test.record(signs[problem.model.experiments.index(test.next_experiment())])
        assert fault in problem.model.hypotheses[test.decision].split(" or ")


def test_an_envs_right_decision_equals_its_truth():
    env = gym.make("aht_gym:AHT-Custom-v2", model=table(), horizon=2, target=None)
    for seed in range(12):
        env.reset(seed=seed)
        env.step(0)
        info = env.step(1)[4]
        assert info["decision"] == info["truth"]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (("0.1", "0.8"), {}),
        (("0.1", "0.8"), {"probes": 2}),
        (("0.1", "0.8"), {"table_uncertainty": 0.05}),
        (("2/20", "16/20"), {}),
    ],
    ids=["plain", "probes", "uncertain", "fitted"],
)
def test_twins_are_one_hypothesis_in_every_kind_of_model(cells, options):
    problem = load_problem(table(*cells), penalty=100, **options)
    assert problem.model.hypotheses == tuple(APART)
    assert problem.model.prior.tolist() == [0.5, 0.25, 0.25]
    save_model(problem, "m.json")
    again = load_problem("m.json")
    assert again == problem
    np.testing.assert_array_equal(again.model.concentration, problem.model.concentration)


def test_twins_among_distributions():
    problem = Problem(Model([[norm(0)], [norm(0)], [norm(1)]]), target=None)
    save_model(problem, "m.json")
    assert load_problem("m.json") == problem


def test_a_true_model_may_have_the_same_twins():
    stated = load_problem(table("0.1", "0.8"), penalty=100).model
    assert true_tables(stated, table("0.2", "0.7"))[0, :, 0, 1].tolist() == [0.2, 0.7, 0.2]


def test_a_stored_model_keeps_its_twins_as_a_class():
    stored = load_problem(table(), penalty=100, classes=APART)
    save_model(stored, "m.json")
    assert load_problem("m.json").model.hypotheses == tuple(SIGNS)
    assert ProblemFlags(penalty="100").load("t.csv", stored=["m.json"]) == stored


def test_a_twin_of_the_target_is_refused_unless_a_class_joins_them():
    with pytest.raises(InputError, match=r"'belt', 'pulley', so the target 'belt'.*classes"):
        load_problem(table())
    assert load_problem(table(), classes=APART).to_dict()["target"] == "belt or pulley"
    assert load_problem(table(), target="fuse").model.hypotheses == tuple(SIGNS)
