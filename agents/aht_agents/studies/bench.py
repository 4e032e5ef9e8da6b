"""Anyone's agent over the suite, at the protocol's settings, as one score.

A problem's score is linear in dB: 0 at `uniform`, and 100 at the best baseline that does not plan.
"""

import json
import math
from collections.abc import Callable, Sequence
from importlib.resources import files
from itertools import product
from pathlib import Path

import numpy as np

from aht_agents.studies import bench_rules
from aht_agents.studies.profiles import plot_profiles
from aht_agents.studies.sweeps import report as sweep_report
from aht_agents.studies.sweeps.cells import FLOOR
from aht_agents.studies.sweeps.driver import Running, Sweep, run_sweep
from aht_agents.studies.sweeps.folder import claimed
from aht_agents.studies.tracks import by_own_declarations, check_observations, observation_of
from aht_gym import __version__
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import InputError
from aht_gym._utils.figures import save_figure
from aht_gym._utils.formatting import Row, grouped
from aht_gym.files.documents import check_format, read_document
from aht_gym.files.writing import to_json

FORMAT = 1
ANCHORS = "anchors.json"
REPORT = "bench.json"
PROFILE = "profile.png"
_RESAMPLES = 4_000


def level_of(row: Row) -> tuple[float, float, float]:
    """The score in dB, and the ends of its interval."""
    return row["level"]


def anchors_from(rows: Sequence[Row]) -> dict[str, Row]:
    """Of each problem whose baselines are all there. An infeasible `uniform` stands at 0 dB."""
    anchors = {}
    for name, own in grouped(rows, lambda row: row["problem"]).items():
        needed = bench_rules.baselines_of(name)
        baselines = {row["agent"]: row for row in own if row["agent"] in needed}
        floor = own[0]["floor_level"]
        if len(baselines) == len(needed) and floor is not None:
            best = min((x for x in baselines.values() if x["feasible"]), key=level_of)
            uniform = baselines["uniform"]
            anchors[name] = {
                "uniform_db": round(level_of(uniform)[0], 4) if uniform["feasible"] else 0.0,
                "best_baseline": best["agent"],
                "best_baseline_db": round(level_of(best)[0], 4),
                "floor_db": math.floor(floor * 1e4) / 1e4,
            }
    return anchors


def published_anchors() -> dict[str, Row]:
    """Those that the leaderboard measured."""
    return json.loads((files("aht_agents.studies") / ANCHORS).read_text())["anchors"]


def saved_report(folder: Path, agent: str, runs: set[tuple[str, int]]) -> Row | None:
    """The folder's report, if a new one of `runs`, by problem and seed, would lose nothing."""
    if not (folder / REPORT).exists():
        return None
    remedy = "Choose another folder, or pass --force."
    try:
        report = read_document(folder / REPORT)
        theirs = report["agent"]
        done = {(x["problem"], run["seed"]) for x in report["problems"] for run in x["runs"]}
    except (InputError, LookupError, TypeError):
        raise InputError(f"{folder / REPORT} exists, and no benchmark made it. {remedy}") from None
    check_format(str(folder / REPORT), report, FORMAT)
    if theirs != agent:
        raise InputError(f"{folder} holds the benchmark of {theirs}. {remedy}")
    if report["protocol"]["version"] != bench_rules.VERSION:
        if runs <= done:
            return report
        raise InputError(f"{folder} holds a report of an earlier protocol. {remedy}")
    if not done <= runs:
        name, seed = min(done - runs)
        raise InputError(
            f"{folder} holds a wider benchmark, which has {name} with seed {seed} too. {remedy}"
        )
    return report


def run_bench(
    agent: str,
    names: Sequence[str],
    path: Path,
    *,
    seeds: Sequence[int],
    steps: int | None,
    track: str,
    fresh_anchors: bool,
    running: Running,
    progress: Callable[[float], None],
) -> tuple[Row, Sweep]:
    """The report and the sweep. If a cell fails there is no report, and the folder's own stays.

    A folder of an earlier protocol gives the report that it holds, and nothing is run.
    """
    saved = None if running.force else saved_report(path, agent, set(product(names, seeds)))
    if saved and saved["protocol"]["version"] != bench_rules.VERSION:
        return saved, Sweep([], {}, {}, reused=0)
    anchors = {} if fresh_anchors else published_anchors()
    own = []
    lacking = []
    for name in names:
        own += bench_rules.cells_of(name, [agent], seeds=list(seeds), steps=steps)
        if name not in anchors:
            lacking += bench_rules.cells_of(name, [*bench_rules.baselines_of(name), FLOOR])
    cells = list({x.key: x for x in own + lacking}.values())
    study = f"the benchmark of {agent}" + (f" at {steps:,} steps" if steps else "")
    written = [REPORT, PROFILE, *sweep_report.report_files(cells)]
    with claimed(path, study, cells, written, running.force) as folder:
        sweep = run_sweep(cells, folder, running, progress)
        for cell in own:
            if record := sweep.records.get(cell.key):
                record["result"] = by_own_declarations(track, record["result"], cell.problem)
        sweep_report.refuse_impossible(sweep)
        if sweep.failures:
            return {}, sweep
        rows = sweep_report.tidy_rows(sweep)
        keys = {cell.key for cell in own}
        runs = [x for x in rows if x["cell"] in keys]
        report = summarise(agent, runs, anchors | anchors_from(rows), track)
        sweep_report.write_report(sweep, path)
        write_atomically(path / REPORT, to_json(report, indent=1))
        save_figure(plot_profiles({agent: report}), path / PROFILE)
        folder.delete_stale()
    return report, sweep


def summarise(agent: str, rows: Sequence[Row], anchors: dict[str, Row], track: str) -> Row:
    """The report. A failure is a run that breaks the problem's constraint, and it scores 0."""
    check_observations(track, rows)
    by_name = grouped(rows, lambda row: row["problem"])
    problems = [_problem(name, own, anchors[name]) for name, own in by_name.items()]
    scores = [[run["score"] for run in problem["runs"]] for problem in problems]
    runs = [run for problem in problems for run in problem["runs"]]
    used = [row["training"].get("steps_done") for row in rows]
    means = np.array([np.mean(own) for own in scores])
    resampled = _resampled(problems)
    goals = np.arange(0, 155, 5)
    ends = (0.025, 0.975)
    return {
        "format": FORMAT,
        "agent": agent,
        "release": __version__,
        "protocol": {
            "version": bench_rules.VERSION,
            "whole_suite": set(by_name) in map(set, bench_rules.suites().values()),
            "steps": None if None in used else max(used),
            "track": track,
            "reads_model": track == "model",
            "seeds": sorted({row["seed"] for row in rows}),
        },
        "iqm": interquartile_mean(means),
        "iqm_interval": np.quantile(interquartile_mean(resampled), ends).tolist(),
        "mean": means.mean(),
        "mean_interval": np.quantile(resampled.mean(axis=1), ends).tolist(),
        "runs": len(rows),
        "failures": sum(not row["feasible"] for row in rows),
        "stopped_short": sum(run["stopped_short"] for run in runs),
        "train_seconds": sum(run["train_seconds"] or 0 for run in runs),
        "profile": [
            {"score": int(x), "share": np.mean([np.mean(np.array(own) >= x) for own in scores])}
            for x in goals
        ],
        "problems": problems,
    }


def _problem(name: str, rows: Sequence[Row], anchor: Row) -> Row:
    span = anchor["uniform_db"] - anchor["best_baseline_db"]

    def scaled(level: float) -> float:
        return 100 * (anchor["uniform_db"] - level) / span

    runs = []
    for row in rows:
        level, low, high = level_of(row)
        score, *ends = (scaled(x) if row["feasible"] else 0.0 for x in (level, high, low))
        figures = {"db": level, "db_interval": (low, high), "score": score, "score_interval": ends}
        constraint = {"feasible": row["feasible"], "psi": row.get("psi")}
        runs.append({"seed": row["seed"], **constraint, **figures, **_how(row)})
    mean = np.mean([run["score"] for run in runs])
    return {
        "problem": name,
        "score": mean,
        "floor_score": scaled(anchor["floor_db"]),
        **anchor,
        "runs": runs,
    }


def _how(row: Row) -> Row:
    """How a run was trained and scored."""
    deterministic = row.get("deterministic")
    if "sampled" in row["details"]:  # a run of `train`, which chose by its own validation
        deterministic = not row["details"]["sampled"]
    return {
        "observation": observation_of(row) if row["training"] else "belief",
        "actions": {True: "likeliest", False: "drawn", None: "its own"}[deterministic],
        "decided_by": row.get("decided_by", "agent" if "risk" in row else "rule"),
        "train_seconds": row["train_seconds"],
        "stopped_short": row.get("stopped_short", False),
    }


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """Of the middle half, along the last axis. A score on its edge counts in part."""
    edges = np.linspace(0, 1, scores.shape[-1] + 1).clip(0.25, 0.75)
    return np.sort(scores, axis=-1) @ (2 * np.diff(edges))


def _resampled(problems: Sequence[Row]) -> np.ndarray:
    """A bootstrap of the problems, each one's seeds, and each score within its own interval."""
    random = np.random.default_rng(0)
    means = []
    for problem in problems:
        runs = [[x["score"], *x["score_interval"]] for x in problem["runs"]]
        scores, lows, highs = np.array(runs).T
        highs = np.minimum(highs, np.maximum(problem["floor_score"], scores))  # none is past it
        picks = random.integers(len(scores), size=(_RESAMPLES, len(scores)))
        means.append(random.normal(scores[picks], (highs - lows)[picks] / 3.92).mean(axis=1))
    picks = random.integers(len(problems), size=(_RESAMPLES, len(problems)))
    return np.take_along_axis(np.transpose(means), picks, axis=1)
