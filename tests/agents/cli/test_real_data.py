import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import needs_training

FIT = "fit pumps.csv --label state --lots --ignore pump --horizon 8 --out m.json"


@pytest.fixture(autouse=True)
def pumps():
    """Twenty pumps, each read three times."""
    random, worn = np.random.default_rng(0), np.repeat([0, 1], 30)
    columns = {
        "pump": np.repeat([f"P{k}" for k in range(20)], 3),
        "heat": random.normal(40 + 5 * worn, 4).round(2),
        "oil": np.where(random.random(60) < 0.2 + 0.5 * worn, "brown", "grey"),
        "state": np.where(worn, "worn", "good"),
    }
    pd.DataFrame(columns).to_csv("pumps.csv", index=False)


def test_fit_tells_how_it_read_every_column(cli):
    out = cli(FIT).out
    lines = {" ".join(line.split()) for line in out.splitlines()}
    assert {"state the label", "pump left out: as asked", "heat numbers, in 3 bins"} <= lines
    assert "independent" in out
    assert "counts" in json.loads(Path("m.json").read_text())
    assert "counts" not in cli(f"{FIT} --force --trust-table --json").json["model"]


def test_rows_are_held_out_by_label(cli):
    report = cli(f"{FIT} --hold-out 0.4 --episodes 2000 --json").json
    assert [sum(row) for row in report["model"]["counts"]["heat"].values()] == [18, 18]
    assert report["replay"]["fewest_rows"] == 12
    assert np.ptp(report["replay"]["counted_psi"]["interval"]) > 0.05
    assert "leaves no rows" in cli(f"{FIT} --hold-out 0.999 --force", code=2).err


def test_a_group_stays_on_one_side():
    from aht_gym.tables.fitting.held_out import split
    from aht_gym.tables.fitting.measurements import Layout, Measurements

    fitted, held = split(Measurements("pumps.csv", Layout("state", group="pump")), 0.3, 0)
    assert (fitted.weights + held.weights == 1).all()
    assert set(held.weights.reshape(20, 3).sum(axis=1)) == {0, 3}
    assert held.weights.reshape(2, 30).sum(axis=1).tolist() == [9, 9]


def test_a_floor_of_the_known_table_is_labelled_and_gives_no_gap(cli):
    cli(FIT)
    doubting, trusting = (
        cli(f"compare m.json --agents das --effort 0.05 --json {flag}").json
        for flag in ("", "--trust-table")
    )
    assert "if the table were known" in doubting["bounds"]["best"]
    assert doubting["results"][0]["gap_db"] is None and trusting["results"][0]["gap_db"] >= 0
    assert doubting["results"][0]["error_db"] > trusting["results"][0]["error_db"]


def test_plan_knows_when_the_data_are_too_few(cli):
    cli(FIT)
    plan = (
        "plan m.json --agents das --effort 0.02 --epsilon 0.05 --episodes 2000 --json --max-error"
    )
    report = cli(f"{plan} 1e-9")
    assert report.json["results"][0]["horizon"] is None and "independent" in report.err
    assert not report.json["data_limit"]["reachable"]
    copies = 2 + report.json["data_limit"]["more_rows"] // 30
    pd.concat([pd.read_csv("pumps.csv")] * copies).to_csv("pumps.csv", index=False)
    cli(f"{FIT} --force --bins 3")
    assert cli(f"{plan} 1e-9").json["results"][0]["error_db"] < -89


def test_a_live_test_warns_of_a_repeat_and_counts_the_unseen(cli):
    cli(FIT)
    answers = [("heat", 41.37)] * 2 + [("oil", "black")] * 2 + [("oil", "grey")] * 5
    typed = "".join(json.dumps({"experiment": u, "outcome": y}) + "\n" for u, y in answers)
    for lines in (typed, ""):  # and again from the log
        run = cli("run m.json --json --log l.jsonl", typed=lines)
        assert run.lines[-1]["unseen"] == 1
        assert "repeats an earlier one" in run.err and "independent" in run.err


@needs_training
@pytest.mark.heavy
def test_train_checks_its_policy_on_held_out_rows(cli):
    cli(FIT)
    report = cli("train m.json --out r --steps 20000 --replay pumps.csv --label state --json").json
    assert report["replay"]["agrees"]
