"""A protocol of few leaves: its chart, its claims, and a live test that catches slips."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from aht_agents import make
from aht_gym import InputError, LiveTest, fit, load_problem, replay, save_model

pytestmark = pytest.mark.filterwarnings("ignore")
COSTS = {"knock": 1.0, "heat": 2.0, "xray": 20.0}


def pumps(count, seed=0):
    """`knock` is coded 1 or 2, and `heat` is in Celsius."""
    random = np.random.default_rng(seed)
    worn = random.random(count) < 0.4
    return pd.DataFrame(
        {
            "state": np.where(worn, "worn", "sound"),
            "knock": 1 + (worn ^ (random.random(count) < 0.2)),
            "heat": random.normal(40 + 3 * worn, 2).round(1),
            "xray": random.normal(3 * worn, 1).round(2),
        }
    )


def fitted(rows, **options):
    return fit(rows, "state", subjects=True, penalty=300, costs=COSTS, prior="data", **options)


@pytest.fixture(scope="module")
def model():
    return fitted(pumps(500), leaves=6)


@pytest.fixture
def saved(cli, model):
    save_model(model, "m.json")
    return json.loads(Path("m.json").read_text())["cross_validation"]["rule"]["protocol"]


def decisions_in(node):
    if "test" not in node:
        return [node["decision"]]
    below = [x for branch in node["branches"] for x in decisions_in(branch)]
    assert len(set(below)) > 1, f"{node['test']} is idle"
    return below


def test_every_leaf_decides_and_no_test_is_idle(cli, saved):
    assert 2 <= len(decisions_in(saved)) <= 6
    chart = cli("flowchart m.json").out
    assert "folded" not in chart
    assert not re.search(r"under 1\.5\b", chart)
    assert "not available" in chart


def test_the_claim_is_that_of_the_saved_tree(model):
    problem = load_problem(model)
    agent = make("protocol", problem)
    claim = model.cross_validation
    own = replay(problem, agent, pumps(500), "state").counted
    assert claim["mean_cost"] == pytest.approx(own["mean_cost"])
    new = replay(problem, agent, pumps(10_000, seed=1), "state").counted
    for key in ("error", "mean_cost"):
        low, high = claim[f"{key}_interval"]
        assert low <= new[key] <= high


def test_replay_is_what_live_tests_of_the_tree_do(model):
    problem = load_problem(model)
    agent = make("protocol", problem)
    rows = pumps(80, seed=2)
    rows.loc[::3, "heat"] = np.nan
    wrong = []
    for _, row in rows.iterrows():
        test = LiveTest(problem, agent)
        while not test.done:
            reading = row[test.next_experiment()]
            test.mark_unavailable() if pd.isna(reading) else test.record(reading)
        wrong.append(problem.model.labels[test.decision] != row.state)
    by_class = pd.Series(wrong).groupby(rows.state).mean()
    expected = by_class @ pumps(500).state.value_counts(normalize=True)
    assert replay(problem, agent, rows, "state").counted["error"] == pytest.approx(expected)


def test_another_policy_is_pruned_by_the_model_and_says_so(cli, saved):
    assert "runed" in cli("flowchart m.json --agent info-gain --leaves 2").out


def test_a_reading_in_other_units_is_questioned(model):
    problem = load_problem(model)
    for experiment, slip in (("heat", 104), ("knock", 0)):
        with pytest.raises(InputError, match="other units"):
            LiveTest(problem, make("protocol", problem)).record(slip, experiment)


def test_a_slip_at_the_prompt_counts_only_when_it_is_repeated(cli, saved):
    def logged():
        return Path("log.jsonl").read_text().splitlines()[1:]

    assert "unlike those" in cli("run m.json --log log.jsonl", typed="999\n", code=1).out
    assert logged() == []
    cli("run m.json --log log.jsonl", typed="999\n999\n?\n?\n")
    assert "999" in logged()[0]


def test_a_decision_with_no_evidence_says_so(cli, saved):
    assert "prior alone" in cli("run m.json", typed="?\n?\n?\n").out


def test_undo_leaves_the_test_as_if_the_answer_had_never_been_given():
    problem = load_problem("anomaly-easy")
    slipped, clean = (LiveTest(problem, make("uniform", problem), seed=3) for _ in range(2))
    with pytest.raises(InputError, match="no answer"):
        slipped.undo()
    for _ in range(4):
        slipped.record("alarm")
        slipped.undo()
        assert slipped.next_experiment() == clean.next_experiment()
        slipped.record("quiet")
        clean.record("quiet")
    assert slipped.belief == clean.belief


def test_the_log_survives_an_undo(cli):
    run = "run anomaly-easy --agent das --horizon 3 --json"
    cli(run + " --log log.jsonl", typed='quiet\nalarm\n{"undo": true}\n', code=1)
    resumed = cli(run + " --log log.jsonl", typed="quiet\nquiet\n")
    clean = cli(run, typed="quiet\nquiet\nquiet\n")
    assert resumed.out.splitlines()[-1] == clean.out.splitlines()[-1]


def test_a_claim_that_rests_on_gaps_gives_the_cost_without_them():
    rows = pumps(400)
    rows.loc[rows.index % 5 < 3, "xray"] = np.nan
    claim = fitted(rows).cross_validation
    assert claim["gaps"]["share"] == pytest.approx(0.6)
    assert claim["gaps"]["mean_cost"] > claim["mean_cost"]


def test_rows_that_share_an_id_do_not_leak_across_folds():
    random = np.random.default_rng(0)
    readings = np.repeat(random.normal(size=(60, 6)), 6, axis=0) + random.normal(0, 0.03, (360, 6))
    rows = pd.DataFrame(readings.round(2)).add_prefix("t")
    rows["patient_id"] = np.repeat([f"U{k:04}" for k in range(60)], 6)
    rows["state"] = np.repeat(["good", "bad"] * 30, 6)
    found = fit(rows, "state", subjects=True, penalty=100).cross_validation
    told = fit(rows, "state", subjects=True, penalty=100, group="patient_id").cross_validation
    leaky = fit(rows.drop(columns="patient_id"), "state", subjects=True, penalty=100)
    assert found["error_interval"] == told["error_interval"]
    assert found["error"] > leaky.cross_validation["error_interval"][1]


def test_costs_with_colons_and_tabs(cli, saved):
    Path("pumps.cost").write_text("knock:\t\t1.00\nheat:\t2.50\nxray:\t\t60.00\n")
    assert list(load_problem("m.json", costs="pumps.cost").costs) == [1, 2.5, 60]


def test_plan_says_that_its_figure_is_not_counted(cli, saved):
    line = "plan m.json --max-error 0.2 --agents info-gain --symmetric"
    assert "--method model" in cli(line, code=2).err
    told = cli(f"{line} --method model")
    assert re.search("model alone", told.out + told.err)


def declared_by(node, model):
    """[M]: how often the chart declares under each hypothesis, from the table and its words."""
    if node["test"] is None:
        return np.full(model.shape[0], float(node["decision"] is not None))
    table = model.likelihoods[:, model.experiments.index(node["test"])]
    return sum(
        table[:, model.outcomes.index(child["condition"])] * declared_by(child, model)
        for child in node["children"]
    )


@pytest.mark.parametrize("flag", ["--leaves 8", ""])
def test_a_chart_at_a_fixed_horizon_keeps_its_psi_and_states_what_pruning_did(cli, flag):
    problem = load_problem("four-sensor", horizon=9, epsilon=0.3)
    chart = json.loads(cli(f"flowchart four-sensor --horizon 9 --epsilon 0.3 {flag} --json").out)
    declared = declared_by(chart["tree"], problem.model)
    psi = declared[0]
    error = declared[1:].mean()
    assert 0.7 <= psi < 1
    assert error < psi
    assert (f"its error is {error:.1%} at ψ = {psi:.1%}" in chart["title"]) == bool(flag)
    assert '"folded": true' not in json.dumps(chart)
    assert (json.dumps(chart).count('"test": null') <= 8) == bool(flag)
