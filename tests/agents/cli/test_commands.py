import csv
import sys
from pathlib import Path

import pytest

from aht_agents import make
from aht_gym import catalog, evaluate, load_problem, theory
from aht_gym._utils import progress, terminal

AWKWARD = "experiment,=1+1,[red],$\\x{$\n[/bold],0.3,0.6,0.3\n:smile:,0.3,0.3,0.6\n"


def test_list(cli):
    assert [row["name"] for row in cli("list --json").json["problems"]] == catalog.names()
    assert "AHT-AnomalySearch-Hard-Dense-v0" in cli("list").out


def test_describe(cli):
    out = cli("describe two-sensor --horizon 500").out
    assert all(
        figure in out
        for figure in ("0.0405465", "0.405465", "0.3492", "10.6495", "-8.42", "0.08109")
    )
    done = cli("describe four-sensor --symmetric --horizon 20 --json")
    assert done.json["targets"][0]["alpha"] == pytest.approx([0, 0, 0.5, 0.5])
    assert "Assumption 3" in done.err


def test_compare_reports_in_the_order_asked(cli):
    report = cli(
        "compare two-sensor --horizon 100 --agents das,optimal,ors --json --plot p.png"
    ).json
    das, optimal, ors = report["results"]
    assert [row["agent"] for row in report["results"]] == ["das", "optimal", "ors"]
    assert (das["method"], das["feasible"], das["psi"]) == ("exact", True, 0.95)
    assert das["threshold"] == pytest.approx(0.249406, abs=1e-6)
    assert optimal["gap_db"] == pytest.approx(0, abs=0.01)
    assert ors["vs_das"]["db"] == pytest.approx(4.575, abs=1e-3)
    assert report["bounds"]["weak_db"] == pytest.approx(-24.873, abs=1e-3)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in cli("compare two-sensor --plot p.png", code=2).err


def test_an_infeasible_problem_says_so_in_strict_json(cli):
    line = "compare two-sensor --symmetric --horizon 1 --agents das --effort 0.01"
    for method in ("exact", "sampled"):
        (row,) = cli(f"{line} --method {method} --json").json["results"]
        assert (row["feasible"], row["psi"], row["error_db"], row["inconclusive"]) == (
            False,
            0,
            None,
            1,
        )
    assert "Infeasible" in cli(f"{line} --plot p.svg").out


def test_names_stay_text(cli):
    Path("[b]$x$.csv").write_text(AWKWARD)
    source = "'[b]$x$.csv' --horizon 9"
    out = cli(f"describe {source}").out
    assert all(
        name in out for name in ("[b]$x$.csv", "=1+1", "[red]", "$\\x{$", "[/bold]", ":smile:")
    )
    assert "[red]" in cli(f"compare {source} --symmetric --effort 0.01 --plot c.png").out
    cli(f"map {source} --agents das,ors --out m.svg")
    assert "[/bold]" in Path("m.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("describe four-senser", "Did you mean 'four-sensor'"),
        ("describe none.json", "no file none.json"),
        ("describe two-sensor --horizon 0", "horizon"),
        ("describe two-sensor --horizon 1000000000", "limit"),
        ("describe two-sensor --epsilon nan", "epsilon"),
        ("describe two-sensor --target 1 --symmetric", "not both"),
        ("compare two-sensor --agents dass", "Did you mean 'das'"),
        ("compare two-sensor --agents ,", "at least one"),
        ("compare two-sensor --episodes 99999999999", "limit"),
        ("compare two-sensor --plot x.bmp", "picture format"),
        ("compare two-sensor --replay x.csv", "go together"),
        ("compare four-sensor --agents uniform --method exact", "budget"),
        ("plan two-sensor --max-error 2", "between 0 and 1"),
        ("map two-sensor-stop --out m.png", "fixed horizon"),
        ("fit none.csv --label y --lots --out m.toml", ".json"),
        ("reproduce --out r --horizons ten", "takes numbers"),
        ("reproduce --out r --horizons 10,20.5", "whole number"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(cli, line, message):
    done = cli(line, code=2)
    assert message in done.err
    assert not done.out


@pytest.mark.parametrize("goal", [1e-1, pytest.param(1e-3, marks=pytest.mark.heavy)])
def test_plan_finds_the_shortest_horizon(cli, goal):
    report = cli(f"plan two-sensor --max-error {goal} --agents ors,das --json").json
    for row in report["results"]:
        problems = [load_problem("two-sensor", horizon=row["horizon"] - less) for less in (0, 1)]
        enough, short = (
            10 ** (evaluate(p, make(row["agent"], p)).plain_error_db / 10) for p in problems
        )
        assert enough <= goal < short
    # DAS is the optimum here, so with a randomised decision it meets the floor.
    problems = [
        load_problem("two-sensor", horizon=report["floor_horizon"] - less) for less in (0, 1)
    ]
    enough, short = (evaluate(p, make("das", p)).error for p in problems)
    assert enough <= goal < short
    below = load_problem("two-sensor", horizon=report["floor_horizon"] - 1)
    assert 10 ** (theory.bounds(below).best_db / 10) > goal


def test_plan_says_when_the_longest_horizon_is_not_enough(cli):
    assert "over 30" in cli("plan two-sensor --max-error 1e-6 --horizon 30").out


def test_reproduce(cli):
    assert len(cli("reproduce --out r --horizons 10,20 --episodes 2000 --json").json["files"]) == 4
    rows = csv.DictReader(Path("r/two-sensor.csv").read_text().splitlines())
    curves = {row["curve"]: float(row["error_db"]) for row in rows if row["horizon"] == "20"}
    assert list(curves.values()) == pytest.approx(
        [-1.371, -2.125, -2.125, -14.260, -10.045], abs=2e-3
    )
    assert Path("r/four-sensor.png").stat().st_size > 10_000


def test_a_hypothesis_named_none_is_not_the_lack_of_one(cli):
    assert "target 'none'" in cli("describe anomaly-easy --horizon 5").out


def test_compare_scores_what_a_factory_returns(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_policies.py").write_text(
        "def build(problem):\n    return lambda seen: 1 * (seen[:, 5] > seen[:, 4] + 1e-3)\n"
    )
    line = "compare two-sensor --horizon 100 --method exact --effort 0.01 --agents"
    (row,) = cli(f"{line} my_policies:build --json").json["results"]
    assert row["error_db"] == pytest.approx(-12.007, abs=1e-3)
    assert "has no attribute 'biuld'" in cli(f"{line} my_policies:biuld", code=2).err
    assert "Cannot import 'nobodys:build'" in cli(f"{line} nobodys:build", code=2).err


def test_long_work_shows_progress(cli, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(terminal, "_PAUSE_SECONDS", 0)
    assert "solving the games" in cli("describe two-sensor --symmetric --horizon 3").err
