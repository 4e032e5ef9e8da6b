"""Run the leaderboard's cells, and write its page, table, picture and anchors from them.

    python scripts/leaderboard [--rerun AGENT ...] [--floors] [--all] [--folder F]

It needs the extras `train` and `jax`. It runs the cells that `docs/leaderboard.csv` lacks, and
the agents named. The other rows are kept, but only if a sample of them still reproduces.
With --floors it runs nothing, and sets the published rows beside the floors that now ship.
The folder keeps each finished cell until the source changes, so an interrupted run resumes.
"""

import argparse
import json
import re
import sys
from pathlib import Path

from aht_agents.studies import bench, bench_rules
from aht_agents.studies.sweeps.cells import Cell
from aht_agents.studies.sweeps.driver import Running, run_sweep
from aht_agents.studies.sweeps.folder import claimed
from aht_agents.studies.sweeps.report import refuse_impossible
from aht_gym._utils.atomic import write_atomically
from aht_gym.files.writing import to_json
from cells import all_cells
from page import headline, page
from picture import draw
from published import read_rows, rows_of, with_derived_fields, with_shipped_floors, write_rows
from rows import Row

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
HEADLINE = re.compile(r"(?<=<!-- leaderboard -->\n).*(?=<!-- /leaderboard -->)", re.DOTALL)
Place = tuple[str, str, int | None]


def place_of(item: Cell | Row) -> Place:
    if isinstance(item, Cell):
        return item.name, item.label or item.agent, item.seed
    return item["problem"], item["agent"], item["seed"]


def sample_of(kept: dict[Place, Row]) -> set[Place]:
    """The quickest sampled row and the quickest exact one, of each agent and algorithm."""
    quickest = {}
    for place, row in sorted(kept.items(), key=lambda item: -item[1]["cpu_seconds"]):
        method = None if row["steps_done"] else row["method"]
        quickest[row["agent"], row["algo"], method] = place
    return set(quickest.values())


def reproduces(then: Row, now: Row) -> bool:
    """The two intervals overlap. Training may round otherwise on another processor: 0.1 dB."""
    then, now = with_derived_fields([then, now])
    slack = 0.1 if then["steps_done"] else 1e-4
    _, low, high = then["level"]
    _, new_low, new_high = now["level"]
    overlap = new_low - slack <= high and low <= new_high + slack
    return then["feasible"] == now["feasible"] and overlap


def gather(arguments: argparse.Namespace) -> list[Row]:
    cells = all_cells()
    published = [] if arguments.all else read_rows(DOCS / "leaderboard.csv")
    places = [place_of(cell) for cell in cells]
    kept = {
        place_of(row): row
        for row in published
        if row["agent"] not in arguments.rerun and place_of(row) in places
    }
    sample = sample_of(kept)
    needed = [cell for cell in cells if place_of(cell) not in kept or place_of(cell) in sample]
    with claimed(arguments.folder, "the leaderboard", needed, (), force=False) as folder:
        sweep = run_sweep(needed, folder, Running(arguments.workers, reuse=True))
    refuse_impossible(sweep)
    if sweep.failures:
        sys.exit("\n".join(f"{key}: {error}" for key, error in sweep.failures.items()))
    fresh = {place_of(row): row for row in with_shipped_floors(rows_of(sweep))}
    changed = [place for place in sample if not reproduces(kept[place], fresh[place])]
    if changed:
        sys.exit(f"These published rows do not reproduce, so --rerun their agents: {changed}")
    print(f"Kept {len(kept)} published rows, after {len(sample)} of them reproduced.")
    order = [name for suite in bench_rules.suites().values() for name in suite]
    rows = [(fresh | kept)[place] for place in places]
    return sorted(rows, key=lambda row: order.index(row["problem"]))


def write_anchors(rows: list[Row], arguments: argparse.Namespace) -> None:
    """They belong to the protocol, so they move only where a baseline is measured anew."""
    anchors = bench.published_anchors()
    for name, fresh in bench.anchors_from(with_derived_fields(rows)).items():
        if arguments.all or set(arguments.rerun) & set(bench_rules.baselines_of(name)):
            anchors[name] = fresh
        anchors[name]["floor_db"] = fresh["floor_db"]
    document = {"format": bench.FORMAT, "protocol": bench_rules.VERSION, "anchors": anchors}
    path = Path(bench.__file__).with_name(bench.ANCHORS)
    write_atomically(path, to_json(document, indent=1) + "\n")


def publish(rows: list[Row]) -> None:
    write_rows(DOCS / "leaderboard.csv", rows)
    rows = with_derived_fields(rows)
    anchors = bench.published_anchors()
    files = sorted(DOCS.glob("entries/*.json"))
    entries = {file.stem: json.loads(file.read_text("utf-8")) for file in files}
    write_atomically(DOCS / "leaderboard.md", page(rows, anchors, entries))
    draw(rows, DOCS / "img" / "leaderboard.png")
    readme = (ROOT / "README.md").read_text("utf-8")
    write_atomically(ROOT / "README.md", HEADLINE.sub(lambda _: headline(rows, anchors), readme))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rerun", nargs="+", default=[], metavar="AGENT")
    parser.add_argument("--floors", action="store_true", help="take only the floors anew")
    parser.add_argument("--all", action="store_true", help="keep no published row")
    parser.add_argument("--folder", type=Path, default=Path("results/leaderboard"))
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    rows = read_rows(DOCS / "leaderboard.csv") if arguments.floors else gather(arguments)
    rows = with_shipped_floors(rows)
    write_anchors(rows, arguments)
    publish(rows)


if __name__ == "__main__":
    main()
