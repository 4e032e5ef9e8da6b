"""Several probes a step, against brute force over the sets and against the reference figures."""

import json
from itertools import combinations, product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

from aht_agents import make
from aht_gym import InputError, LiveTest, Model, catalog, evaluate, load_problem, save_model, theory
from support import model_with_zeros

pytestmark = pytest.mark.filterwarnings("ignore")


def least_risk(model, costs, step_cost, penalty, probes, steps):
    """By the single probes' own table."""
    count, outcomes = model.shape[1:]
    sets = [own for size in range(probes) for own in combinations(range(count), size + 1)]

    def value(joint, left):
        best = penalty * (joint.sum() - np.bincount(model.class_of, joint).max())
        for own in sets if left and joint.any() else ():
            paid = (step_cost + sum(costs[u] for u in own)) * joint.sum()
            for seen in product(range(outcomes), repeat=len(own)):
                paid += value(joint * model.likelihoods[:, own, seen].prod(axis=1), left - 1)
            best = min(best, paid)
        return best

    return value(np.array(model.prior), steps)


@pytest.mark.parametrize("classes", [None, {"a": [0, 2], "b": [1], "c": [3]}])
@pytest.mark.parametrize("seed", range(3))
def test_the_least_risk_is_that_of_brute_force(seed, classes):
    model = model_with_zeros(seed, 4, classes=classes)
    costs = np.random.default_rng(seed).uniform(0, 2, model.shape[1]).tolist()
    problem = load_problem(model, penalty=40, costs=costs, step_cost=0.7, probes=2, horizon=2)
    least = least_risk(model, costs, 0.7, 40, 2, 2)
    result = evaluate(problem, make("optimal", problem), method="exact")
    assert (result.risk, theory.bounds(problem).risk_floor) == pytest.approx((least, least), 1e-5)


@pytest.mark.parametrize(("horizon", "error"), [(50, 0.18120909), (100, 0.018039476)])
def test_both_sensors_at_every_step(horizon, error):
    problem = load_problem("two-sensor", probes=2, horizon=horizon, epsilon=0.05)
    assert problem.model.shape == (3, 1, 4)
    assert evaluate(problem, make("das", problem)).error == pytest.approx(error, rel=1e-7)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("rates", "costs", "probes", "least"),
    [
        ((0.2, 0.3), (1, 0.25), 1, 13.58911),
        ((0.2, 0.3), (1, 0.25), 2, 10.43440),
        ((0.2, 0.3, 0.1), (1, 0.25), 1, 18.65628),
        ((0.2, 0.3, 0.1), (1, 0.25), 2, 13.64172),
        ((0.2, 0.3, 0.1), (1, 0.25), 3, 12.63348),
        ((0.2, 0.3, 0.1), (0, 1), 3, 15.96524),
    ],
)
def test_the_least_risks_of_faulty_processes(rates, costs, probes, least):
    step_cost, each = costs
    options = {"probes": probes, "step_cost": step_cost, "costs": [each] * len(rates)}
    problem = load_problem(catalog.faulty_processes(rates), penalty=100, **options)
    assert theory.bounds(problem).risk_floor <= least + 1e-5
    if len(rates) == 2:
        assert evaluate(problem, make("optimal", problem)).risk == pytest.approx(least, rel=0.01)


def test_one_probe_is_the_problem_itself():
    for aim in ({}, {"penalty": 100}):
        assert load_problem("four-sensor", probes=1, **aim) == load_problem("four-sensor", **aim)
    delayed = load_problem("four-sensor", penalty=100, costs=[0, 0, 1, 1], step_cost=2)
    assert delayed.costs == (2, 2, 3, 3)


def test_dependent_processes():
    joint = np.array([[0.7, 0.1], [0, 0.2]])
    model = catalog.faulty_processes(flip=[0.1, 0.3], prior=joint)
    prior = dict(zip(model.hypotheses, model.prior, strict=True))
    assert prior == pytest.approx({"no fault": 0.7, "fault in 2": 0.1, "fault in 1+2": 0.2})
    assert model.likelihoods[1, :, 1].tolist() == [0.1, 0.7]
    assert catalog.faulty_processes([0.2, 0.3]).prior == pytest.approx([0.56, 0.14, 0.24, 0.06])


@pytest.mark.parametrize(
    "aim", [{"horizon": 5}, {"penalty": 50, "step_cost": 1, "costs": [0.1] * 4}]
)
def test_a_file_keeps_the_probes_and_they_can_be_changed(aim):
    problem = load_problem("four-sensor", probes=2, **aim)
    save_model(problem, "m.json")
    saved = json.loads(Path("m.json").read_text())
    assert (saved["format"], saved["probes"], len(saved["experiments"])) == (5, 2, 4)
    assert load_problem("m.json") == problem == load_problem(problem)
    assert load_problem(problem, probes=3) == load_problem("four-sensor", probes=3, **aim)
    assert load_problem("m.json", probes=3).model.shape[1] == (14 if problem.stops else 4)


def test_the_env_charges_the_step_and_each_probe():
    env = gym.make("AHT-FaultyProcesses-v0")
    names = env.unwrapped.model.experiments
    assert (len(names), names[-1]) == (7, "probe 1 + probe 2 + probe 3")
    env.reset(seed=0)
    assert [env.step(action)[1] for action in (0, 3, 6)] == [-1.25, -1.5, -1.75]
    assert gym.make_vec("AHT-FourSensor-v2", 2, probes=3).single_action_space.n == 4


def test_a_true_model_is_given_by_single_probes():
    problem = load_problem("two-sensor", probes=2, horizon=10)
    das = make("das", problem)
    single = evaluate(problem, das, true_model="two-sensor")
    assert single == evaluate(
        problem, das, true_model=problem.model.with_table(problem.model.likelihoods)
    )
    assert single.error == pytest.approx(LiveTest(problem, das).claim().error)


def test_a_live_test_takes_an_answer_for_each_probe(cli):
    rows = [[[0.9, 0.1], norm(0, 1)], [[0.3, 0.7], norm(2, 1)]]
    model = Model(rows, experiments=["lamp", "heat"], outcomes=["off", "on"])
    problem = load_problem(model, probes=2, horizon=2)
    one_by_one = LiveTest(
        load_problem(model, horizon=4), make("das", load_problem(model, horizon=4))
    )
    test = LiveTest(problem, make("das", problem))
    for answer in (["on", 1.3], "OFF, -0.4"):
        test.record(answer)
    for name, answer in (("lamp", "on"), ("heat", 1.3), ("lamp", "off"), ("heat", -0.4)):
        one_by_one.record(answer, name)
    assert test.belief == pytest.approx(one_by_one.belief)
    save_model(problem, "m.json")
    line = "run m.json --json --log l.jsonl"
    told = cli(line, typed='on\n{"outcome": ["on", 1.3]}\noff, -0.4\n').lines
    assert "takes 2 outcome(s)" in told[1]["error"]
    assert told[-1]["belief"] == pytest.approx(test.belief) == cli(line).lines[-1]["belief"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("two-sensor", {"probes": 3}, "the model has 2"),
        ("anomaly-hard", {"probes": 9}, "Take fewer probes"),
        ("gaussian-easy", {"probes": 3}, "Take fewer probes"),
        ("two-sensor", {"probes": 2, "max_uses": 3}, "limits on uses"),
        ("two-sensor", {"probes": 2, "table_uncertainty": 0.02}, "known table"),
        ("two-sensor", {"step_cost": 1}, "sequential problem"),
        ("two-sensor", {"probes": 0}, "at least 1"),
    ],
)
def test_what_it_cannot_serve_is_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        load_problem(source, **options)
