import csv
import json
from pathlib import Path

import pytest

GAUGE = {
    "format": 2,
    "costs": {"gauge": 2},
    "experiments": {
        "gauge": {"safe": {"distribution": "norm"}, "leak": {"distribution": "norm", "loc": 1}}
    },
}


@pytest.fixture(autouse=True)
def models():
    Path("gauge.json").write_text(json.dumps(GAUGE))
    Path("coin.csv").write_text("experiment,fair,bent\ntoss,0.45,0.55\n")


def test_compare_reports_walds_test(cli):
    report = cli(
        "compare coin.csv --penalty 1000 --agents sprt --thresholds=-2.944439,2.944439 "
        "--method exact --plot p.png --json"
    ).json
    (result,) = report["results"]
    assert result["by_truth"]["bent"]["error"] == pytest.approx(0.04697344, rel=1e-6)
    assert result["mean_samples"] == pytest.approx(135.907968, rel=1e-6)
    assert result["risk_interval"] == [result["risk"]] * 2
    assert report["bounds"]["risk_floor"] < result["risk"] and Path("p.png").stat().st_size > 5000


def test_describe_says_what_the_bins_lose(cli):
    for flags in ("--horizon 5", "--penalty 100"):
        assert "quantised problem" in cli(f"describe gauge.json --effort 0.01 {flags}").out
    report = cli("describe gauge.json --penalty 100 --effort 0.01 --json").json
    assert report["problem"]["costs"] == [2] and report["quantised"]["gauge"]["kept"] >= 0.999


def test_a_live_test_stops_early_and_resumes(cli):
    run = "run gauge.json --penalty 1000 --agent sprt --thresholds=-3,3 --log l.jsonl"
    cli(run, code=1, typed="1.5\n2\n")
    assert "having spent 6" in cli(run, typed="1.7\n9\n").out
    last = cli(f"{run} --json").json
    assert (last["decision"], last["steps"], last["spent"]) == ("leak", 3, 6)
    assert "l.jsonl" in cli(run.replace("-3,3", "-4,4"), code=2).err


@pytest.mark.heavy
def test_a_sweep_over_penalties(cli):
    spec = 'problems = ["coin.csv"]\nagents = ["sprt"]\npenalty = [300, 1000]\ncosts = [2]\n'
    Path("s.toml").write_text(spec)
    cli("sweep s.toml --out s --workers 1")
    cheap, dear = csv.DictReader(Path("s/results.csv").read_text().splitlines())
    assert float(cheap["mean_samples"]) < float(dear["mean_samples"])
    assert float(dear["mean_cost"]) == pytest.approx(2 * float(dear["mean_samples"]))
    assert float(dear["risk"]) == pytest.approx(float(dear["risk_floor"]), rel=1e-3)
    assert cli("sweep s.toml --out s --json").json["ran"] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare two-sensor --penalty 9 --costs 1,x", "takes numbers"),
        ("compare two-sensor --penalty 9 --symmetric", "belong to the fixed horizon"),
        ("compare two-sensor --penalty 9 --precision 0.1", "belongs to the fixed horizon"),
        ("compare two-sensor --thresholds=-1,1", "is for sprt"),
        ("compare coin.csv --penalty 9 --agents sprt --thresholds=1,-1", "upper threshold"),
        ("run two-sensor --penalty 9 --threshold 3", "belongs to the fixed horizon"),
        ("plan two-sensor-stop --max-error 0.1", "is for the fixed horizon"),
    ],
)
def test_a_flag_of_the_other_problem_is_refused(cli, line, message):
    assert message in cli(line, code=2).err
