"""Run the leaderboard's cells, and write its page, table, picture and anchors from them.

    python scripts/leaderboard.py [--folder results/leaderboard] [--no-run]

The folder keeps the cells, and only the missing ones are run.
"""

import argparse
import json
import sys
from pathlib import Path

from aht_agents.studies import bench, protocol
from aht_agents.studies.sweeps.driver import run_sweep
from aht_agents.studies.sweeps.report import refuse_impossible, tidy_rows
from aht_gym.files.writing import to_csv, to_json
from aht_gym.runtime.atomic import write_atomically
from leaderboard_cells import all_cells
from leaderboard_page import draw, page

DOCS = Path(__file__).parent.parent / "docs"
COLUMNS = (
    *("problem", "horizon", "agent", "seed", "error_db", "error_db_low", "error_db_high"),
    *("floor_db", "risk", "risk_low", "risk_high", "risk_floor", "floor", "feasible", "method"),
    *("episodes", "stopped_short", "algo", "steps_done", "last_less_best_db"),
    *("train_cpu_seconds", "cpu_seconds", "format"),
)


def with_training(row: dict) -> dict:
    """And with a name that tells the suite's problems from the others."""
    name, training = Path(row["problem"]).stem, row["training"]
    if name.startswith("random("):
        name = name.replace("hypotheses", "M").replace("experiments", "U").replace("outcomes", "Y")
    if name == "four-sensor" and (row["horizon"] != 200 or row["target"] is None):
        name += " P2" * (row["target"] is None) + f" at {row['horizon']}"
    levels = [bench.level_of(point)[0] for point in training.get("history", ())]
    return row | {
        "problem": name,
        **{key: training.get(key) for key in ("algo", "steps_done")},
        "train_cpu_seconds": training.get("cpu_seconds"),
        "last_less_best_db": levels[-1] - min(levels) if levels else None,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("results/leaderboard"))
    parser.add_argument("--no-run", action="store_true", help="Use only the cells that are done.")
    asked = parser.parse_args()
    cells = all_cells(asked.folder)
    done = [cell for cell in cells if (asked.folder / "cells" / f"{cell.key}.json").exists()]
    sweep = run_sweep(done if asked.no_run else cells, asked.folder)
    refuse_impossible(sweep)
    if sweep.failures:
        sys.exit("\n".join(f"{key}: {error}" for key, error in sweep.failures.items()))
    rows = sorted(map(with_training, tidy_rows(sweep)), key=lambda row: "risk" in row)
    suite = protocol.problems_of(None) + protocol.problems_of(None, sequential=True)
    anchors = bench.anchors_from([row for row in rows if row["problem"] in suite])
    document = {"format": bench.FORMAT, "protocol": protocol.VERSION, "anchors": anchors}
    write_atomically(
        Path(bench.__file__).with_name(bench.ANCHORS), to_json(document, indent=1) + "\n"
    )
    entries = {
        x.stem: json.loads(x.read_text("utf-8")) for x in sorted(DOCS.glob("entries/*.json"))
    }
    seconds = sum(record["cpu_seconds"] for record in sweep.records.values())
    write_atomically(DOCS / "leaderboard.md", page(rows, anchors, entries, seconds))
    short = [
        {k: round(x, 4) if isinstance(x, float) else x for k, x in row.items()} for row in rows
    ]
    short.sort(key=lambda row: [x["problem"] for x in rows].index(row["problem"]))
    write_atomically(DOCS / "leaderboard.csv", to_csv(COLUMNS, short))
    draw(rows, DOCS / "img" / "leaderboard.png")


if __name__ == "__main__":
    main()
