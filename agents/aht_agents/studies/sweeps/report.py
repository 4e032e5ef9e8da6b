"""A sweep's tidy tables and its plots."""

import csv
import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aht_agents.studies.naming import OF_AN_AGENT, differing, relabelled, with_settings
from aht_agents.studies.paper_table import paper_table
from aht_agents.studies.sweeps import summary
from aht_agents.studies.sweeps.cells import FLOOR, FORMAT, Cell, slug
from aht_agents.studies.sweeps.driver import Sweep
from aht_agents.studies.tables import all_are
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import InputError
from aht_gym._utils.figures import save_figure
from aht_gym._utils.formatting import Row, grouped
from aht_gym.files.loading import load_problem
from aht_gym.files.writing import to_csv
from aht_gym.scorecards import floors as shipped

_TABLES = ("results.csv", "timings.csv")
_PAPER_TABLES = {form: f"paper_table.{form}" for form in ("csv", "md", "tex")}
_ALONG_A_CURVE = ("horizon", "epsilon", "penalty", "max_error", "budget", "stop_at")
_DIFFERENCE = "vs_.*_(db|low|high)"
_PLACE = ("problem", "horizon", "epsilon", "target", "agent", "seed")
_SCORE = ("error_db", "error_db_low", "error_db_high", "psi", "feasible", "method", "episodes")
_TAIL = ("floor_db", "floor", "gap_db", "warm_start", "cell", "format", "resolved", "stopped_short")


def floors_of(sweep: Sweep) -> dict[str, Row]:
    """The best bounds that its cells have proven, by each cell's `world`."""
    floors: dict[str, Row] = {}
    for cell in sorted(sweep.cells, key=lambda cell: cell.agent != FLOOR):
        record = sweep.records.get(cell.key, {})
        key = cell.world
        if "bounds" in record:
            floors[key] = {"known_table": False} | record["bounds"]
        elif proven := record.get("planned"):
            known = floors.get(key) or {"known_table": False, "headroom_db": 0.0} | proven
            floors[key] = cell.report.sharpened(known, proven)
    return floors


def refuse_impossible(sweep: Sweep) -> None:
    """Turn each result that lies under a proved or a shipped floor into a failure."""
    floors = floors_of(sweep)
    for cell in sweep.cells:
        result = sweep.records.get(cell.key, {}).get("result", {})
        problem = load_problem(cell.problem)
        proofs = [floors.get(cell.world, {})]
        if shipped.is_built_in(problem) and not cell.settings.keys() & {"true_tables", "stop_at"}:
            proofs.append(asdict(shipped.floors_of(problem)))
        try:
            for bounds in proofs if result else ():
                cell.report.check_against(result, cell.report.usable_floor(bounds))
        except InputError as error:
            sweep.failures[cell.key] = str(error)
            del sweep.records[cell.key]


def tidy_rows(sweep: Sweep) -> list[Row]:
    """One for each finished agent's cell, in the specification's order."""
    floors = floors_of(sweep)
    rows = [
        _row(cell, sweep.records[cell.key], floors.get(cell.world, {}))
        for cell in sweep.cells
        if cell.agent != FLOOR and cell.key in sweep.records
    ]
    infeasible = {(row["world"], row["agent"]) for row in rows if row["error_db"] == math.inf}
    for row in rows:
        for key in [key for key in row if key.startswith("vs_")]:
            difference = row[key]
            rival = key.removeprefix("vs_").replace("_", "-")
            if row["error_db"] == math.inf or (row["world"], rival) in infeasible:
                difference = {"db": None, "interval": (None, None)}  # release 0.2 stored figures
            row[key] = row[f"{key}_db"] = difference["db"]
            row[f"{key}_interval"] = row[f"{key}_low"], row[f"{key}_high"] = difference["interval"]
    return rows


def report_files(cells: Sequence[Cell], plots: str = "png") -> list[str]:
    """All that `write_report` may write, by their paths within the folder."""
    pictures = (f"plots/{name}.{plots}" for name in dict.fromkeys(_plot_names(cells).values()))
    return [*_TABLES, *summary.FILES, *_PAPER_TABLES.values(), *pictures]


def _plot_names(cells: Sequence[Cell]) -> dict[str, str]:
    """By the key of each agent's cell. A plot has all the horizons of a problem, at one ε each."""
    numbers: dict[str, int] = {}
    epsilons: dict[str, dict[object, int]] = {}
    names = {}
    for cell in (cell for cell in cells if cell.agent != FLOOR):
        posed = {key: cell.given[key] for key in _posing(sorted(cell.given))}
        axes = (cell.kind, "stop_at" in cell.settings, cell.problem.get("budget") is None)
        group = f"{_title(cell)} {axes} {posed}"
        seen = epsilons.setdefault(f"{group} {cell.problem['horizon']}", {})
        turn = seen.setdefault(cell.problem.get("epsilon"), len(seen))
        number = numbers.setdefault(f"{group} {turn}", len(numbers) + 1)
        names[cell.key] = f"{number:02}-{slug(_title(cell))}"
    return names


def _posing(keys: Sequence[str]) -> list[str]:
    """Those of the settings that call for a plot of their own."""
    return [key for key in keys if key not in (*OF_AN_AGENT, *_ALONG_A_CURVE)]


def _title(cell: Cell) -> str:
    true_model = cell.settings.get("true_model")
    return f"{cell.name} under {true_model}" if true_model else cell.name


def would_lose_results(sweep: Sweep, folder: Path) -> bool:
    """Whether cells have failed, and the folder's tables have rows that new ones would lack."""
    if not (sweep.failures and (folder / _TABLES[0]).exists()):
        return False
    lines = (folder / _TABLES[0]).read_text("utf-8", errors="replace").splitlines()
    saved = (row.get("cell") or "" for row in csv.DictReader(lines))
    # A key ends with a digest, which changes whenever a factory is edited.
    before, now = (Counter(x.rpartition("_")[0] for x in keys) for keys in (saved, sweep.records))
    return not before <= now


def write_report(sweep: Sweep, folder: Path, plots: str = "png") -> None:
    """Times go in a file of their own, so that `results.csv` is the same wherever it was made."""
    rows = tidy_rows(sweep)
    keys = dict.fromkeys(key for row in rows for key in row)
    differences = [key for key in keys if re.fullmatch(_DIFFERENCE, key)]
    cells = {cell.key: cell for cell in sweep.cells}
    own = dict.fromkeys(x for row in rows for x in cells[row["cell"]].report.sweep_columns)
    columns = [*_PLACE, *_SCORE, *differences, *_TAIL, *own, "reached_error_db"]
    columns += [key for key in ("true_model", "probes", "stop_at") if any(x.get(key) for x in rows)]
    others = [key for key in differing(rows) if key not in columns]
    columns += others + ["label"] * any(cell.label for cell in sweep.cells)
    timings = [*_PLACE, "seconds", "train_seconds", "format", *others]
    lines = [row | {key: row["given"].get(key) for key in others} for row in rows]
    for name, shown in zip(_TABLES, (columns, timings), strict=True):
        write_atomically(folder / name, to_csv(shown, lines))
    for form, text in paper_table(rows).items():
        write_atomically(folder / _PAPER_TABLES[form], text)
    for name, text in summary.summary_files(summary.summarise(rows)).items():
        write_atomically(folder / name, text)
    for name, figure in figures_of(sweep):
        save_figure(figure, folder / "plots" / f"{name}.{plots}")


def figures_of(sweep: Sweep) -> Iterator[tuple[str, Figure]]:
    """Each with the name of its file."""
    cells = {cell.key: cell for cell in sweep.cells}
    names = _plot_names(sweep.cells)
    rows = relabelled(tidy_rows(sweep))
    for name, group in grouped(rows, lambda row: names[row["cell"]]).items():
        cell = cells[group[0]["cell"]]
        namesakes = [row for row in rows if _title(cells[row["cell"]]) == _title(cell)]
        keys = [key for key in _posing(differing(namesakes)) if key not in ("target", "symmetric")]
        title = with_settings(_title(cell), group[0], keys)  # which the plot ends with its target
        points = _over_seeds(group)
        note = " (median and span of the seeds' intervals)" if len(points) < len(group) else ""
        if horizons := sorted({row["horizon"] for row in group if row["impossible"]}):
            note += f"; no policy is feasible at N = {', '.join(map(str, horizons))}"
        yield name, cell.report.plot_sweep(load_problem(cell.problem), title, points, note)


def _over_seeds(rows: Sequence[Row]) -> list[Row]:
    """A row for each point: each figure's median, and an interval that spans all the seeds'."""
    points = []
    for own in grouped(rows, lambda row: [row.get(x) for x in ("agent", *_ALONG_A_CURVE)]).values():
        notes = {"winner": None, "sampled": all(row["details"].get("sampled") for row in own)}
        point: Row = own[0] | {"seeds": len(own), "details": own[0]["details"] | notes}
        point |= {flag: all_are(flag, own) for flag in ("feasible", "resolved")}
        for key in (key for key in own[0] if all(row.get(f"{key}_interval") for row in own)):
            table = np.array([[row[key], *row[f"{key}_interval"]] for row in own], float)
            values, lows, highs = np.where(np.isnan(table), -np.inf, table).T  # null in JSON
            point[key] = np.inf if np.inf in values else np.median(values)  # an infeasible seed
            point[f"{key}_interval"] = (lows.min(), highs.max())
        points.append(point)
    return points


def _row(cell: Cell, record: Row, floors: Row) -> Row:
    problem = load_problem(cell.problem)
    report = cell.report
    row = report.restored(problem, dict(record["result"]), "true_tables" in cell.settings)
    for key in ("error_db", report.figure):
        row[f"{key}_low"], row[f"{key}_high"] = row[f"{key}_interval"]
    floor = report.usable_floor(floors)
    row |= report.gap(row, floor) | {"risk_floor" if problem.stops else "floor_db": floor}
    row |= {key: x for key, x in problem.to_dict().items() if key in _ALONG_A_CURVE}
    if "stop_at" in cell.settings:  # which needs no aim, so one is made up where none is given
        row["max_error"] = cell.given.get("max_error")
    row["level"] = tuple(map(report.in_db, (row[report.figure], *row[f"{report.figure}_interval"])))
    is_proved = floor is not None and "true_tables" not in cell.settings
    row["impossible"] = report.impossibility(problem, floors) if is_proved else []
    training = record.get("training", {})
    return row | {
        "problem": cell.name,
        "label": cell.label or cell.agent,
        "given": cell.given,
        "pairing": record.get("pairing"),
        "true_model": cell.given.get("true_model"),
        "target": cell.problem.get("target"),
        "seed": cell.seed,
        "floor_level": report.in_db(floor) if floor else None,
        "floor": None if floor is None else floors["best"],
        "warm_start": row["details"].get("warm_start"),
        "cell": cell.key,
        "world": hashlib.sha256(cell.world.encode()).hexdigest()[:12],
        "probes": cell.problem.get("probes"),
        "format": FORMAT,
        "seconds": record["seconds"],
        "cpu_seconds": record.get("cpu_seconds"),
        "train_seconds": training.get("seconds"),
        "training": training,
    }
