import csv
import json
import os
import subprocess
from pathlib import Path

import pytest

from aht_agents import make
from aht_agents.studies.sweeps.backends import on_this_machine
from aht_agents.studies.sweeps.spec import read_spec
from aht_gym import evaluate, load_problem
from support import COMMAND, needs_training, wait_until

SPEC = """
problems = ["four-sensor", "=1+1.csv"]
horizons = [5, 12]
agents = ["ors", "das"]
seeds = [0, 1]
episodes = 2000
method = "Sampled"
effort = 0.01
"""


@pytest.fixture(autouse=True)
def spec(in_a_scratch_folder):
    Path("=1+1.csv").write_text("experiment,a,b,c,d\nx,0.2,0.5,0.6,0.7\ny,0.5,0.1,0.2,0.6\n")
    Path("s.toml").write_text(SPEC)


def rows(folder):
    return list(csv.DictReader(Path(folder, "results.csv").read_text().splitlines()))


@pytest.mark.heavy
def test_results_are_those_of_evaluate_whatever_the_workers(cli):
    for workers in (1, 2):
        cli(f"sweep s.toml --out w{workers} --workers {workers}")
    assert rows("w1") == rows("w2")
    assert len(rows("w1")) == 16
    problem = load_problem("four-sensor", horizon=12)
    row = next(r for r in rows("w1") if (r["horizon"], r["agent"], r["seed"]) == ("12", "ors", "1"))
    assert (
        float(row["error_db"])
        == evaluate(problem, make("ors", problem), 2000, 1, method="sampled").error_db
    )
    assert rows("w1")[-1]["problem"] == "'=1+1.csv"
    assert len(list(Path("w1/plots").glob("*.png"))) == 2


@pytest.mark.heavy
def test_a_rerun_does_only_what_is_missing_or_changed(cli):
    command = "sweep s.toml --out o --workers 1 --json"
    assert cli(command).json["ran"] == 20
    before = rows("o")
    next(Path("o/cells").glob("four*das*")).unlink()
    assert cli(command).json["ran"] == 1
    assert rows("o") == before
    damages = ["", '{"format": 1}', '{"format": 1, "seconds": 1, "result": {"error_db": 3}}', "{}"]
    for path, damage in zip(Path("o/cells").glob("four*ors*"), damages, strict=True):
        path.write_text(damage)
    Path("=1+1.csv").write_text("experiment,a,b\nx,0.2,0.5\n")
    assert cli(command).json["ran"] == 14
    Path("s.toml").write_text(SPEC.replace('"four-sensor", ', ""))
    assert cli(command).json["ran"] == 0
    assert [path.name for path in Path("o/plots").iterdir()] == ["01-1-1.csv.png"]


def test_a_failed_cell_is_reported_while_the_others_go_on(cli):
    Path("s.toml").write_text(
        SPEC
        + "[[grid]]\n[[grid]]\n"
        + 'problems = "group-easy"\nhorizons = 50\nagents = "optimal"\nseeds = 0'
    )
    (error,) = cli("sweep s.toml --out o --workers 1 --json", code=1).json["failed"].values()
    assert "at most 4 hypotheses" in error
    assert len(rows("o")) == 16


class Fatal:
    """A cell that ends the worker which opens it."""

    key = "fatal"

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.heavy
def test_a_dead_worker_costs_only_its_own_cell(workers):
    cells = read_spec(Path("s.toml"))[:3]
    outcomes = list(on_this_machine([cells[0], Fatal(), *cells[1:]], workers))
    assert {o.key for o in outcomes if not o.error} == {cell.key for cell in cells}
    assert [o.key for o in outcomes if o.error] == ["fatal"]


def living(group):
    lines = subprocess.check_output(["ps", "-A", "-o", "pgid=,stat="], text=True).splitlines()
    return [state for id_, state in map(str.split, lines) if int(id_) == group and state[0] != "Z"]


@pytest.mark.heavy
def test_a_killed_driver_loses_no_finished_cell_and_leaves_no_worker(cli):
    Path("s.toml").write_text(SPEC.replace("2000", "300000"))
    driver = subprocess.Popen([*COMMAND, "sweep", "s.toml", "--out", "o"], start_new_session=True)
    wait_until(lambda: len(list(Path("o/cells").glob("*.json"))) >= 2)
    assert len(living(driver.pid)) > 1
    driver.kill()
    driver.wait()
    wait_until(lambda: not living(driver.pid), seconds=20)
    saved = [json.loads(path.read_text()) for path in Path("o/cells").glob("*.json")]
    report = cli("sweep s.toml --out o --workers 1 --json").json
    assert (report["reused"], report["ran"]) == (len(saved), 20 - len(saved))


@needs_training
@pytest.mark.heavy
def test_a_training_cell_brings_its_run_home(cli):
    Path("s.toml").write_text(
        'problems = ["four-sensor"]\nhorizons = [8]\nagents = ["ppo"]\nsteps = 20000'
    )
    cli("sweep s.toml --out o --workers 1")
    (row,) = rows("o")
    problem = load_problem("four-sensor", horizon=8)
    assert evaluate(problem, make(f"o/runs/{row['cell']}", problem)).error_db == float(
        row["error_db"]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("seeds", "seed"), "Did you mean 'seeds'"),
        (('"ors"', '"orz"'), "Did you mean 'ors'"),
        (("[5,", "[0,"), "horizon"),
    ],
)
def test_a_bad_spec_is_refused_before_any_work(cli, change, message):
    Path("s.toml").write_text(SPEC.replace(*change))
    assert message in cli("sweep s.toml --out o", code=2).err
    assert not Path("o").exists()


def test_a_strangers_results_are_not_overwritten(cli):
    Path("results.csv").write_text("mine")
    assert "no sweep made it" in cli("sweep s.toml --out .", code=2).err


FACTORIES = """
import os
def weighted(problem):
    weight = int(os.environ["WEIGHT"])
    return lambda seen: weight * (seen[:, 2] > seen[:, 1])
def broken(problem):
    raise RuntimeError("still to be written")
"""


@pytest.mark.heavy
def test_a_failed_cell_keeps_no_score_of_another_factory(cli, monkeypatch):
    Path("two_factories.py").write_text(FACTORIES)
    Path("s.toml").write_text(
        'problems = "two-sensor"\nhorizons = 60\nepisodes = 2000\nagainst = []\neffort = 0.01\n'
        'agents = ["two_factories:weighted", "two_factories:broken"]'
    )
    monkeypatch.syspath_prepend(Path.cwd())
    errors = []
    for weight, flag in (("0", ""), ("1", "--reuse"), ("1", "")):
        monkeypatch.setenv("WEIGHT", weight)
        cli(f"sweep s.toml --out o --workers 1 {flag}", code=1)
        errors.append(float(rows("o")[0]["error_db"]))
    assert errors[0] == errors[1] > errors[2] + 3
