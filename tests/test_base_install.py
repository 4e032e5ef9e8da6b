"""What works with no extra. `.ci/run` also runs this file in an environment that has none."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import STORED, run_python

COMMANDS = """
import contextlib, io, shlex, sys
from aht_agents.cli import main

def command(line, typed=""):
    sys.argv, sys.stdin = ["aht-gym", *shlex.split(line)], io.StringIO(typed)
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main()
        except SystemExit as stop:
            return stop.code or 0
"""
WITHOUT_THE_EXTRA = "import sys; sys.modules.update(pyarrow=None, openpyxl=None, pandas=None)\n"
EXACTLY = "--method exact --effort 0.01"


def tables_loaded_by(code, version):
    shutil.copytree(STORED / f"format-{version}", Path(), dirs_exist_ok=True)
    listing = "print(*(name for name in sys.modules if name.startswith('aht_gym.tables')))"
    return run_python("-c", f"{WITHOUT_THE_EXTRA}{COMMANDS}{code}\n{listing}").split()


def test_problems_runs_and_logs_leave_the_tables_unloaded():
    code = f"""
import gymnasium, aht_agents, aht_gym
problem = aht_gym.load_problem("model.json")
aht_gym.evaluate(problem, aht_agents.make("das", problem))
aht_gym.LiveTest(problem, aht_agents.make("das", problem)).record(20.0)
gymnasium.make("AHT-TwoSensor-v2", model="model.json").reset()
assert command("describe model.json --effort 0.01") == 0
assert command("compare four-sensor --horizon 12 --agents run {EXACTLY}") == 0
assert command("run model.json --log live.jsonl") == 1
assert command("flowchart two-sensor --horizon 3 --out chart.svg") == 0
"""
    assert tables_loaded_by(code, 1) == []


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("version", "lines"),
    [
        (
            1,
            ["list", "sweep sweep.toml --out new --workers 1", "explain model.json --plot x.png"],
        ),
        (2, [f"compare fitted.json {EXACTLY}", "describe gauge-stop.toml --effort 0.01"]),
        (3, ["compare subjects.json", "describe subjects.json", "flowchart subjects.json"]),
        (4, [f"compare from-table --agents from-table,das {EXACTLY}"]),
    ],
)
def test_the_other_commands_and_files_leave_them_unloaded_too(version, lines):
    code = "".join(f"assert command({line!r}) == 0\n" for line in lines)
    assert tables_loaded_by(code, version) == []


@pytest.mark.heavy
def test_a_stored_protocol_is_followed_with_no_reader_of_tables():
    code = """
assert command("compare machines.json") == 0
assert command("flowchart machines.json") == 0
assert command("run machines.json", "40\\n60\\n60\\n") == 0
"""
    loaded = tables_loaded_by(code, 4)
    assert "aht_gym.tables.subjects.protocols" in loaded
    assert "aht_gym.tables.reading" not in loaded


def test_a_table_or_data_gets_one_line_that_says_how_to_install_the_extra():
    for name in ("t.csv", "t.xlsx", "t.parquet"):
        Path(name).write_text("state,lamp\nsound,off\nworn,on\n")
    code = """
import gymnasium, aht_agents
from aht_gym import *

def refusal(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)

problem = load_problem("two-sensor", horizon=3)
refusal(load_problem, "t.parquet")
refusal(load_problem, "two-sensor", penalty=10, costs="t.csv")
refusal(fit, {"state": ["sound", "worn"], "lamp": ["off", "on"]}, "state", subjects=False)
refusal(replay, problem, aht_agents.make("das", problem), "t.csv", "state")
refusal(gymnasium.make, "AHT-TwoSensor-v2", replay="t.csv", label="state")
assert command("describe t.xlsx") == 2
assert command("fit t.csv --label state --lots --out m.json") == 2
assert command("compare two-sensor --replay t.csv --label state") == 2
assert command("compare two-sensor --true-model t.csv") == 2
"""
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_THE_EXTRA + COMMANDS + code], capture_output=True, text=True
    )
    lines = done.stderr.splitlines()
    assert (done.returncode, len(lines), len(set(lines))) == (0, 9, 1), done.stderr
    assert 'pip install ".[tables]"' in lines[0]
