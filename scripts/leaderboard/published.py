"""The leaderboard's rows, as `docs/leaderboard.csv` keeps them."""

import csv
from dataclasses import asdict
from pathlib import Path

from aht_agents.studies.sweeps.driver import Sweep
from aht_agents.studies.sweeps.report import tidy_rows
from aht_agents.studies.tracks import by_own_declarations
from aht_gym import load_problem
from aht_gym._utils.atomic import write_atomically
from aht_gym.files.writing import to_csv
from aht_gym.scorecards.floors import floors_of
from aht_gym.scorecards.table import kind_of
from cells import LEARNERS
from rows import Row

COLUMNS = (
    *("problem", "horizon", "agent", "seed", "error_db", "error_db_low", "error_db_high"),
    *("floor_db", "risk", "risk_low", "risk_high", "risk_floor", "floor", "feasible", "method"),
    *("episodes", "stopped_short", "algo", "steps_done", "sampled", "train_cpu_seconds"),
    *("cpu_seconds", "cell", "format", "reached_error_db"),
)
_TEXTS = ("problem", "agent", "floor", "method", "algo", "cell")


def read_rows(path: Path) -> list[Row]:
    with path.open(encoding="utf-8-sig") as file:
        return [{key: _value(key, x) for key, x in row.items()} for row in csv.DictReader(file)]


def _value(column: str, text: str) -> object:
    if not text or column in _TEXTS:
        return text or None
    if text in ("True", "False"):
        return text == "True"
    return int(text) if text.isdigit() else float(text)


def rows_of(sweep: Sweep) -> list[Row]:
    """With the same columns as the file."""
    tracks = {learner.agent: learner.track for learner in LEARNERS}
    for cell in sweep.cells:
        if record := sweep.records.get(cell.key):
            track = tracks.get(cell.agent, "model")
            record["result"] = by_own_declarations(track, record["result"], cell.problem)
    rows = []
    for row in tidy_rows(sweep):
        row["agent"] = row["label"]
        training = row["training"]
        row |= {key: training.get(key) for key in ("algo", "steps_done")}
        row["train_cpu_seconds"] = training.get("cpu_seconds")
        sampled = row["details"].get("sampled", row.get("deterministic") is False)
        row["sampled"] = sampled if row["steps_done"] else None
        rows.append({key: _rounded(row.get(key)) for key in COLUMNS})
    return rows


def with_shipped_floors(rows: list[Row]) -> list[Row]:
    floors = {}
    for name in {row["problem"] for row in rows}:
        bounds = asdict(floors_of(load_problem(name)))
        heights = {"floor_db": bounds.get("best_db"), "risk_floor": bounds.get("risk_floor")}
        floors[name] = {key: _rounded(x) for key, x in heights.items()} | {"floor": bounds["best"]}
    return [row | floors[row["problem"]] for row in rows]


def _rounded(value: object) -> object:
    return round(value, 5) if isinstance(value, float) else value


def write_rows(path: Path, rows: list[Row]) -> None:
    write_atomically(path, to_csv(COLUMNS, rows))


def with_derived_fields(rows: list[Row]) -> list[Row]:
    """With the fields that a sweep's rows have, and that the page is written from."""
    problems = {name: load_problem(name) for name in {row["problem"] for row in rows}}
    whole = []
    for row in rows:
        problem = problems[row["problem"]]
        report = kind_of(problem).report
        row = {key: x for key, x in row.items() if x is not None or not key.startswith("risk")}
        for key in {"error_db", report.figure}:
            row[f"{key}_interval"] = (row[f"{key}_low"], row[f"{key}_high"])
        figures = (row[report.figure], *row[f"{report.figure}_interval"])
        row["level"] = tuple(map(report.in_db, figures))
        row["floor_level"] = report.in_db(row.get("risk_floor", row["floor_db"]))
        row["budget"] = problem.budget
        row["training"] = {"steps_done": row["steps_done"]}
        row["details"] = {} if row["sampled"] is None else {"sampled": row["sampled"]}
        row["train_seconds"] = row["train_cpu_seconds"]
        row["stopped_short"] = bool(row["stopped_short"])
        whole.append(row)
    return whole
