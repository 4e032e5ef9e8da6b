"""No command changes a file that it did not make."""

from importlib.util import find_spec
from pathlib import Path

import pytest

BENCH = "bench --only two-sensor --workers 1 --out out --agent"
QUICK = "--horizon 5 --agents das"
WRITERS = {  # with a file that each would write
    f"{BENCH} das": "bench.json",
    "sweep s.toml --workers 1 --out out": "results.csv",
    "reproduce --horizons 5 --episodes 300 --out out": "two-sensor.png",
    f"compare two-sensor {QUICK} --plot out/mine.png": "mine.png",
    f"map two-sensor {QUICK} --out out/mine.png": "mine.png",
    "fit rows.csv --label y --lots --out out/mine.json": "mine.json",
    "flowchart two-sensor --horizon 3 --agent das --out out/mine.txt": "mine.txt",
    "run two-sensor --horizon 3 --agent das --log out/mine.jsonl": "mine.jsonl",
}
if find_spec("sb3_contrib"):
    WRITERS["train two-sensor --horizon 5 --steps 100 --out out"] = "run.json"


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("[!.]*") if path.is_file()}


@pytest.fixture(autouse=True)
def a_folder_of_other_files():
    Path("out/plots").mkdir(parents=True)
    Path("out/plots/holiday.png").write_text("mine")
    Path("s.toml").write_text('problems = ["two-sensor"]\nagents = ["das"]\nhorizons = [5]\n')
    Path("rows.csv").write_text("y,x\n" + "a,hot\na,hot\na,cold\nb,cold\nb,cold\nb,hot\n" * 9)


@pytest.mark.parametrize(("line", "name"), WRITERS.items())
def test_a_file_that_is_in_the_way_is_left_as_it_is(cli, line, name):
    Path("out", name).write_text("mine\n")
    before = contents()
    assert "out" in cli(line, code=2).err
    assert contents() == before


def test_a_benchmark_keeps_other_files_and_its_report_through_a_failure(cli):
    factory = "import os, aht_agents\ndef make(problem):\n    assert not os.path.exists('broken')\n"
    Path("fragile.py").write_text(factory + "    return aht_agents.make('das', problem)\n")
    cli(f"{BENCH} fragile:make")
    kept = [Path("out/plots/holiday.png"), Path("out/bench.json")]
    before = contents()
    cli(f"{BENCH} ors", code=2)
    assert contents() == before
    Path("broken").touch()
    cli(f"{BENCH} fragile:make", code=1)
    assert [path.read_bytes() for path in kept] == [b"mine", before[kept[1]]]
