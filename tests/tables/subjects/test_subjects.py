"""Rows that are subjects: from the fit, through the counted claim, to the live test and the
chart.
"""

import json
from pathlib import Path
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from aht_agents import make
from aht_gym import LiveTest, fit, load_problem, replay

pytestmark = pytest.mark.filterwarnings("ignore")
FIT = "fit rows.csv --label state --subjects --penalty 200 --costs 1,1,5 --out m.json"


def subjects(count, seed=0):
    """`echo` copies `rattle`, so a model that took them for independent would be falsely sure."""
    random = np.random.default_rng(seed)
    cracked = random.random(count) < 0.5
    rattle = np.where(cracked ^ (random.random(count) < 0.2), "yes", "no")
    gap = random.normal(100 + 25 * cracked, 10).round(1)
    return pd.DataFrame(
        {
            "state": np.where(cracked, "<cracked>", "sound"),
            "rattle": rattle,
            "echo": rattle,
            "gap": gap,
        }
    )


@pytest.fixture
def counted(cli):
    subjects(600).to_csv("rows.csv", index=False)
    subjects(6000, seed=1).to_csv("new.csv", index=False)
    return cli(FIT + " --json").json["cross_validation"]


def test_the_claim_holds_on_new_subjects_and_run_quotes_it(cli, counted):
    (row,) = cli("compare m.json --agents info-gain --replay new.csv --label state --json").json[
        "results"
    ]
    for key in ("error", "mean_cost", "risk"):
        assert row["replay"]["counted"][key] == pytest.approx(counted[key], rel=0.25)
    low, high = counted["error_interval"]
    assert low <= row["replay"]["counted"]["error"] <= high
    assert counted["alternatives"]["every_test"]["mean_cost"] == 7
    told = cli("run m.json", typed="?\n?\n?\n")
    assert f"{counted['error']:.2%}" in told.err
    assert "No error was counted" in cli("run m.json --penalty 50", typed="?\n?\n?\n").err


def test_replay_is_what_live_tests_do_with_missing_values_too(counted):
    problem, rows = load_problem("m.json"), subjects(150, seed=2)
    rows.loc[::3, "gap"] = np.nan
    agent, wrong = make("info-gain", problem), []
    for _, row in rows.iterrows():
        test = LiveTest(problem, agent)
        while not test.done:
            reading = row[test.next_experiment()]
            test.mark_unavailable() if pd.isna(reading) else test.record(reading)
        wrong.append(problem.model.labels[test.decision] != row.state)
    by_class = pd.Series(wrong).groupby(rows.state).mean()
    assert replay(problem, agent, rows, "state").counted["error"] == pytest.approx(
        by_class @ problem.model.class_prior
    )


def test_the_env_replays_whole_rows(counted):
    envs = gym.make_vec("AHT-Sequential-v0", 300, model="m.json", replay="new.csv", label="state")
    envs.reset(seed=0)
    rattle, echo = (envs.step(np.full(300, u))[4]["outcome"] for u in (0, 1))
    assert len(set(rattle)) == 2
    assert (rattle == echo).all()


def test_copies_of_a_subject_stay_in_one_fold():
    random = np.random.default_rng(0)
    rows = (
        pd.DataFrame(random.integers(2, size=(60, 25)))
        .add_prefix("x")
        .assign(who=range(60), y=["a", "b"] * 30)
    )
    rows = pd.concat([rows] * 8)
    leaky = fit(rows.drop(columns="who"), "y", subjects=True).cross_validation
    grouped = fit(rows, "y", subjects=True, group="who").cross_validation
    assert leaky["error"] < 0.25
    assert grouped["error_interval"][1] > 0.45


def test_a_goal_that_the_counts_cannot_support_is_said(cli):
    subjects(200).to_csv("rows.csv", index=False)
    assert (
        "NOT support"
        in cli("fit rows.csv --label state --subjects --max-error 1e-4 --out m.json").out
    )


def test_a_repeat_is_warned_of_in_a_model_that_does_not_say_what_its_rows_were(cli):
    subjects(200)[["state", "rattle"]].to_csv("rows.csv", index=False)
    cli("fit rows.csv --label state --lots --out m.json")
    assert "--subjects" not in cli("run m.json --horizon 2", typed="yes\nyes\n").err
    Path("n.json").write_text(
        json.dumps(json.loads(Path("m.json").read_text()) | {"conventions": {}})
    )
    assert "--subjects" in cli("run n.json --horizon 2", typed="yes\nyes\n").err


def test_the_flowchart_keeps_names_as_text_and_says_when_it_folds(cli, counted):
    text = cli("flowchart m.json --out chart.svg").out
    texts = [x.text for x in ElementTree.parse("chart.svg").iter() if x.text]
    assert any("<cracked>" in x for x in texts)
    assert f"{json.loads(Path('m.json').read_text())['bins']['gap'][0]:g}" in text
    assert "folded to fit" in cli("flowchart m.json --rows 3").out
