import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import aht_gym
from aht_agents.studies import bench_rules
from aht_agents.studies.bench import interquartile_mean, published_anchors, summarise

FACTORY = """
import numpy as np

def guess(problem, seed):
    experiments = problem.model.shape[1]
    return lambda seen: np.full((len(seen), experiments), 1 / experiments)

def broken(problem):
    raise RuntimeError("no such layer")
"""
UNTRAINED = {"training": {}, "details": {}, "train_seconds": 0.0}
BENCH = "bench --only two-sensor --workers 1 --out b --agent"


def test_the_interquartile_mean_is_scipys_where_no_score_is_split():
    scores = np.random.default_rng(0).normal(size=(5, 16))
    assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=1))


def test_every_problem_has_its_anchors_in_order():
    anchors = published_anchors()
    assert set(anchors) == {x for names in bench_rules.suites().values() for x in names}
    assert all(x["floor_db"] <= x["best_baseline_db"] < x["uniform_db"] for x in anchors.values())


@pytest.mark.heavy
def test_the_scale_runs_from_uniform_to_the_best_baseline(cli):
    Path("entry.py").write_text(FACTORY)
    best = cli(f"{BENCH} das --json").json
    assert best["iqm"] == pytest.approx(100, abs=0.01) and best["problems"][0]["floor_score"] >= 100
    report = cli(f"{BENCH} entry:guess --track belief --force --json").json
    assert report["iqm"] == pytest.approx(0, abs=0.5) and np.ptp(report["iqm_interval"]) > 0
    assert (report["protocol"]["reads_model"], report["protocol"]["whole_suite"]) == (False, False)
    assert report.pop("reused") == 0
    assert json.loads(Path("b/bench.json").read_text()) == report and Path("b/profile.png").exists()
    assert report["release"] == aht_gym.__version__
    assert report["problems"][0]["runs"][0]["observation"] == "belief"
    assert "no such layer" in cli(f"{BENCH} entry:broken --force", code=1).err
    assert json.loads(Path("b/bench.json").read_text()) == report


def test_the_mean_shows_a_failure_that_the_interquartile_mean_drops():
    anchor = {"uniform_db": -10.0, "best_baseline_db": -20.0, "floor_db": -21.0}
    rows = [
        {"problem": name, "seed": 0, "level": (-20.0,) * 3, "feasible": name != "d"} | UNTRAINED
        for name in "abcd"
    ]
    report = summarise("mine", rows, dict.fromkeys("abcd", anchor), "belief")
    assert (report["iqm"], report["mean"], report["failures"], report["runs"]) == (100, 75, 1, 4)
    assert report["mean_interval"][0] < 75 < report["mean_interval"][1]


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("das --track belief", "das has the model"),
        ("stock-ppo --track outcomes", "stock-ppo has the belief"),
        ("das --track free", "outcomes"),
    ],
)
def test_a_wrong_track_is_refused_before_any_run(cli, flags, told):
    assert told in cli(f"{BENCH} {flags}", code=2).err and not Path("b").exists()


@pytest.mark.heavy
def test_a_policy_that_reads_the_belief_is_not_in_the_track_of_outcomes(cli):
    Path("entry.py").write_text(FACTORY)
    assert "--track belief --reuse" in cli(f"{BENCH} entry:guess --track outcomes", code=2).err
    report = cli(f"{BENCH} entry:guess --track belief --reuse --json").json
    assert (report["protocol"]["track"], report["reused"]) == ("belief", 1)
