"""This checkout's CPU time over that of a release, for the commands that read a table.

    python scripts/benchmarks/reading.py REVISION

The two take turns, each in a new process with a filled cache. The release's own dependencies must
be installed too. It needs Linux or macOS.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from timing import report

ROOT = Path(__file__).parents[2]
ROUNDS = 7
COMMANDS = {
    "`fit` of a million rows of 20 columns": "fit rows.csv --label y --lots --out m.json --force",
    "`describe` on a small table": "describe small.csv",
}


def write_tables(folder: Path) -> None:
    random = np.random.default_rng(0)
    labels = random.integers(3, size=10**6)
    columns = {f"x{k}": random.normal(labels).round(4) for k in range(19)}
    table = pa.table({"y": np.array(["a", "b", "c"])[labels], **columns})
    csv.write_csv(table, folder / "rows.csv", csv.WriteOptions(quoting_style="none"))
    (folder / "small.csv").write_text(
        "test,safe,leak,clog\ninlet,10%,40%,15%\noutlet,20%,25%,55%\n"
    )


def cpu_seconds(source: Path, command: str, folder: Path) -> float:
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (source, source / "agents")))}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "aht_agents.cli", *command.split()],
        cwd=folder,
        env=variables,
        capture_output=True,
        check=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(revision: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = folder / "release"
        subprocess.run(["git", "clone", "-q", ROOT, release], check=True)
        subprocess.run(["git", "-C", release, "checkout", "-q", revision], check=True)
        write_tables(folder)
        for work, command in COMMANDS.items():
            rounds = [
                [cpu_seconds(source, command, folder) for source in (ROOT, release)]
                for _ in range(ROUNDS + 1)
            ]
            ours, theirs = np.transpose(rounds[1:])  # the first round fills the cache
            also = f"{np.median(ours):.1f} s against {np.median(theirs):.1f} s"
            report(f"{work}, against {revision}", ours / theirs, "×", high=1.15, also=also)


if __name__ == "__main__":
    main(*sys.argv[1:])
