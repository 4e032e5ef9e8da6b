"""A sweep's tidy tables and its plots."""

from pathlib import Path
from typing import Any

from aht_agents.agent import label_of
from aht_agents.studies.plots import plot_against_horizon, plot_comparison, plot_cost_against_error
from aht_agents.studies.sweeps.cells import FLOOR, FORMAT, Cell, slug
from aht_agents.studies.sweeps.driver import Sweep
from aht_gym.engine.atomic import write_atomically
from aht_gym.errors import unmistakable
from aht_gym.files.loading import load_problem
from aht_gym.files.writing import to_csv, to_json

_PLACE = ("problem", "horizon", "epsilon", "target", "agent", "seed")
_SCORE = ("error_db", "error_db_low", "error_db_high", "psi", "feasible", "method", "episodes")
_TAIL = ("floor_db", "floor", "gap_db", "warm_start", "cell", "format", "resolved", "stopped_short")
_SEQUENTIAL = (
    "penalty",
    "max_error",
    "risk",
    "risk_low",
    "risk_high",
    "mean_cost",
    "mean_samples",
    "risk_floor",
)


def tidy_rows(sweep: Sweep) -> list[dict[str, Any]]:
    """One for each finished agent's cell, in the specification's order."""
    done = [(cell, sweep.records[cell.key]) for cell in sweep.cells if cell.key in sweep.records]
    floors: dict[str, dict[str, Any]] = {}
    proven: list[Any] = [
        (cell, record.get("bounds") or record.get("planned")) for cell, record in done
    ]
    for cell, floor in sorted(
        (x for x in proven if x[1]), key=lambda x: x[1].get("best_db", x[1].get("risk_floor"))
    ):
        floors[to_json(cell.problem)] = floor
    return [
        _row(cell, record, floors.get(to_json(cell.problem), {}))
        for cell, record in done
        if cell.agent != FLOOR
    ]


def write_report(sweep: Sweep, folder: Path) -> None:
    """Times go in a file of their own, so that `results.csv` is the same wherever it was made."""
    rows = tidy_rows(sweep)
    differences = dict.fromkeys(key for row in rows for key in row if key.startswith("vs_"))
    columns = [
        *_PLACE,
        *_SCORE,
        *differences,
        *_TAIL,
        *_SEQUENTIAL * any("risk" in x for x in rows),
    ]
    write_atomically(folder / "results.csv", to_csv(columns, rows))
    write_atomically(
        folder / "timings.csv", to_csv([*_PLACE, "seconds", "train_seconds", "format"], rows)
    )
    groups: dict[tuple[str, str | None, bool], list[dict[str, Any]]] = {}
    for row in rows:
        groups.setdefault((row["problem"], row["target"], "risk" in row), []).append(row)
    stale = set((folder / "plots").glob("[0-9][0-9]*-*.png"))
    for k, ((name, target, stops), group) in enumerate(groups.items(), start=1):
        title = f"{name}, " + ("symmetric" if target is None else f"target {unmistakable(target)}")
        path = folder / "plots" / f"{k:02}-{slug(name)}.png"
        if stops:
            plot_cost_against_error(group, None, f"{name}, sequential", path)
        else:
            _plot(group, title, path)
        stale.discard(path)
    for path in stale:
        path.unlink()


def _row(cell: Cell, record: dict[str, Any], floors: dict[str, Any]) -> dict[str, Any]:
    result = record["result"]
    row = {key: value for key, value in result.items() if not key.startswith("vs_")}
    row["error_db_low"], row["error_db_high"] = result["error_db_interval"]
    for key in (key for key in result if key.startswith("vs_")):
        row[f"{key}_db"] = result[key]["db"]
        row[f"{key}_low"], row[f"{key}_high"] = result[key]["interval"]
    floors = {} if floors.get("known_table") else floors
    if cell.sequential:
        row |= dict(zip(("risk_low", "risk_high"), result["risk_interval"], strict=True))
        row |= {key: cell.problem.get(key) for key in ("penalty", "max_error")}
        row["risk_floor"] = floors.get("risk_floor")
    floor = floors.get("best_db")
    comparable = floor is not None and result["feasible"] and result["error_db"] is not None
    comparable = comparable and result.get("resolved", True)
    if comparable and result["method"] == "sampled" and result["error_db"] < floor:
        row["error_db"] = floor  # as in `compare`
    training = record.get("training", {})
    return row | {
        "problem": cell.name,
        "horizon": cell.problem["horizon"],
        "epsilon": None if cell.sequential else load_problem(cell.problem).epsilon,
        "target": cell.problem.get("target"),
        "seed": cell.seed,
        "floor_db": floor,
        "floor": floors.get("best"),
        "gap_db": row["error_db"] - floor if comparable else None,
        "warm_start": result["details"].get("warm_start"),
        "cell": cell.key,
        "format": FORMAT,
        "seconds": record["seconds"],
        "cpu_seconds": record.get("cpu_seconds"),
        "train_seconds": training.get("seconds"),
        "training": training,
    }


def median_row(rows: list[dict[str, Any]], by: str = "error_db") -> dict[str, Any]:
    """The median seed's row; of two, the worse."""
    return sorted(rows, key=lambda row: row[by] or 0)[len(rows) // 2]


def _plot(rows: list[dict[str, Any]], title: str, path: Path) -> None:
    seeds: dict[str, dict[int, list[dict[str, Any]]]] = {}
    for row in sorted(rows, key=lambda row: row["horizon"]):
        label = label_of(row | {"feasible": True})
        seeds.setdefault(label, {}).setdefault(row["horizon"], []).append(row)
    curves = {label: [median_row(same) for same in runs.values()] for label, runs in seeds.items()}
    if len({row["seed"] for row in rows}) > 1:
        title += " (median seed)"
    floors = {row["horizon"]: row["floor_db"] for row in rows}
    if len(floors) == 1:
        points = [curve[0] for curve in curves.values()]
        plot_comparison(
            points,
            rows[0]["floor_db"],
            rows[0]["floor"],
            f"{title}, N = {rows[0]['horizon']}",
            path,
        )
    else:
        floor = [{"horizon": horizon, "error_db": floors[horizon]} for horizon in sorted(floors)]
        plot_against_horizon(curves, {"floor": floor}, title, path)
