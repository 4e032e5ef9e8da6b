import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from aht_agents.studies import protocol
from aht_agents.studies.bench import interquartile_mean, published_anchors

FACTORY = """
import numpy as np

def guess(problem, seed):
    experiments = problem.model.shape[1]
    return lambda seen: np.full((len(seen), experiments), 1 / experiments)

def broken(problem):
    raise RuntimeError("no such layer")
"""
BENCH = "bench --only two-sensor --workers 1 --out b --agent"


def test_the_interquartile_mean_is_scipys_where_no_score_is_split():
    scores = np.random.default_rng(0).normal(size=(5, 16))
    assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=1))


def test_every_problem_has_its_anchors_in_order():
    anchors = published_anchors()
    assert set(anchors) == {*protocol.problems_of(None), *protocol.problems_of(None, True)}
    assert all(x["floor_db"] <= x["best_baseline_db"] < x["uniform_db"] for x in anchors.values())


@pytest.mark.heavy
def test_the_scale_runs_from_uniform_to_the_best_baseline(cli):
    Path("entry.py").write_text(FACTORY)
    best = cli(f"{BENCH} das --json").json
    assert best["iqm"] == pytest.approx(100, abs=0.01) and best["problems"][0]["floor_score"] >= 100
    report = cli(f"{BENCH} entry:guess --model-free --json").json
    assert report["iqm"] == pytest.approx(0, abs=0.5) and np.ptp(report["iqm_interval"]) > 0
    assert (report["protocol"]["reads_model"], report["protocol"]["whole_suite"]) == (False, False)
    assert report.pop("reused") == 0
    assert json.loads(Path("b/bench.json").read_text()) == report and Path("b/profile.png").exists()
    assert "no such layer" in cli(f"{BENCH} entry:broken", code=1).err
