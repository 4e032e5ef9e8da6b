"""The published leaderboard: under no floor, and the source of the README's figures."""

import csv
import re
from collections import Counter

import pytest

from aht_agents.studies import bench_rules
from aht_agents.studies.bench import published_anchors
from support import ROOT, run_python

README = " ".join((ROOT / "README.md").read_text("utf-8").replace("−", "-").split())
with (ROOT / "docs" / "leaderboard.csv").open(encoding="utf-8-sig") as file:
    RUNS = list(csv.DictReader(file))
ROWS = [row for row in RUNS if row["feasible"].lower() == "true"]
SUITE = bench_rules.problems_of(None)


def ranked(problem, agents=None):
    """Each result's error and the ends of its interval, the best first."""
    rows = (x for x in ROWS if x["problem"] == problem and (not agents or x["agent"] in agents))
    return sorted(
        [float(x[f"error_db{end}"] or "-inf") for end in ("", "_low", "_high")] for x in rows
    )


def contest(problem):
    """The best baseline, the learner's median seed, and the floor."""
    seeds = ranked(problem, ["auto"])
    floor = next(float(row["floor_db"]) for row in ROWS if row["problem"] == problem)
    return ranked(problem, bench_rules.REFERENCE_BASELINES)[0], seeds[len(seeds) // 2], floor


def test_no_result_is_under_its_floor_by_more_than_its_interval():
    for row in ROWS:
        key, floor = ("risk", "risk_floor") if row["risk"] else ("error_db", "floor_db")
        assert float(row[f"{key}_high"]) >= float(row[floor]) - 1e-4, row


def test_the_anchors_are_the_leaderboards():
    for problem in SUITE:
        (best, *_), _, floor = contest(problem)
        anchor = published_anchors()[problem]
        assert (anchor["best_baseline_db"], anchor["floor_db"]) == pytest.approx(
            (best, floor), abs=2e-4
        )


def test_the_readmes_table():
    cell = r"(-[\d.]+)(?: ±([\d.]+))? \|"
    rows = re.findall(rf"\| ([\w-]+) \| {cell} {cell} {cell} (-[\d.]+) \|", README)
    assert len(rows) == 4
    for problem, *shown in rows:
        baseline, learner, floor = contest(problem)
        results = baseline, ranked(problem, ["pretrained"])[1], learner
        wanted = [x for error, low, high in results for x in (error, (high - low) / 2)]
        assert [float(x or 0) for x in shown] == pytest.approx([*wanted, floor], abs=0.0051)


def test_the_readmes_counts():
    contests = [contest(problem) for problem in SUITE]
    ahead = sum(learner[2] < baseline[1] for baseline, learner, _ in contests)
    assert f"on {ahead} of the {len(SUITE)} problems" in README
    gaps = [
        min(baseline, learner, *ranked(problem, ["optimal"]))[0] - floor
        for problem, (baseline, learner, floor) in zip(SUITE, contests, strict=True)
    ]
    near, close = (sum(gap <= most for gap in gaps) for most in (0.5, 2.5))
    assert f"0.5 dB of the floor on {near} of them, and within 2.5 dB on {close}." in README


def test_pretrained_never_fails_and_is_nowhere_half_a_decibel_behind():
    for problem in SUITE:
        seeds = ranked(problem, ["pretrained"])
        assert len(seeds) == 3
        assert seeds[-1][0] < contest(problem)[0][0] + 0.5


@pytest.mark.heavy
def test_the_page_is_what_its_script_writes_from_the_rows():
    code = (
        f"import sys; sys.path.insert(0, {str(ROOT / 'scripts' / 'leaderboard')!r})\n"
        "import pathlib, page, published\n"
        "from aht_agents.studies.bench import published_anchors\n"
        "rows = published.with_derived_fields(published.read_rows(pathlib.Path(sys.argv[1])))\n"
        "print(page.page(rows, published_anchors(), {}))"
    )
    written = run_python("-c", code, ROOT / "docs" / "leaderboard.csv").splitlines()
    assert set(written) <= set((ROOT / "docs" / "leaderboard.md").read_text("utf-8").splitlines())


def test_every_learner_has_three_seeds():
    seeds = Counter((row["problem"], row["agent"]) for row in RUNS if row["steps_done"])
    assert set(seeds.values()) == {3}
    assert {(name, "auto") for names in bench_rules.suites().values() for name in names} <= set(
        seeds
    )
