"""Agents and problems from other packages, in the commands."""

import sys
from pathlib import Path

import pytest

from aht_agents import make
from aht_gym import load_problem, registration
from aht_gym.catalog import entries
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.scorecards.sequential.kind import KIND

ENTRY = """
import sys
import numpy as np

def weighted(problem):
    weight = float(open("weights.txt").read())
    print("Using cpu device")
    return lambda o: (weight * o[:, 6:10]).argmax(1)

def read_by_arrow(problem):
    from pyarrow import csv
    weight = csv.read_csv("weights.csv")["weight"][0].as_py()
    return lambda o: (weight * o[:, 6:10]).argmax(1)

def quits(problem):
    sys.exit()

def fails(problem, **options):
    raise KeyError(f"seed {options['seed']}")

def a_policy(problem):
    import aht_agents
    return {"agent": aht_agents.make("das", problem).policy, "steps": 123}

def drawn(problem):
    return {"agent": lambda o: np.full((len(o), 4), 0.25), "steps": 123}
"""
PLUGIN = """
import numpy as np
import aht_gym

class Alternate(aht_gym.Policy):
    def choose(self, state):
        return state.steps % 2

aht_gym.register_agent("alternate", Alternate)
aht_gym.register_problem("my-plant", aht_gym.load_problem("two-sensor", horizon=6))
"""
BENCH = "bench --only anomaly-easy --workers 1 --out out --agent outside_entry:"


@pytest.fixture(autouse=True)
def modules(monkeypatch):
    Path("outside_entry.py").write_text(ENTRY)
    Path("outside_plugin.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    for name in ("outside_entry", "outside_plugin"):
        sys.modules.pop(name, None)
    registration._AGENTS.pop("alternate", None)
    entries.EVERY_ENTRY.pop("my-plant", None)


def test_a_plugin_adds_an_agent_and_a_problem(cli, monkeypatch):
    monkeypatch.setenv("AHT_GYM_PLUGINS", "outside_plugin")
    (row,) = cli("compare my-plant --agents alternate --json").json["results"]
    assert (row["agent"], row["method"]) == ("alternate", "exact")


@pytest.mark.heavy
def test_new_weights_are_scored_again_and_printing_spoils_no_json(cli):
    scores = []
    for weight in ("-1", "1"):
        Path("weights.txt").write_text(weight)
        scores.append(cli(BENCH + "weighted --json").json["iqm"])
    assert scores[0] < 0 < scores[1]
    assert "--force" in cli(BENCH + "weighted --reuse").err


@pytest.mark.heavy
def test_weights_that_python_does_not_see_being_read_are_scored_again(cli):
    scores = []
    for weight in ("-1", "1"):
        Path("weights.csv").write_text(f"weight\n{weight}\n")
        scores.append(cli(BENCH + "read_by_arrow --json").json["iqm"])
    assert scores[0] < 0 < scores[1]


@pytest.mark.parametrize(
    ("factory", "told"), [("quits", "sys.exit"), ("fails", "outside_entry.py"), ("fails", "seed 0")]
)
def test_a_factory_that_fails_is_reported(cli, factory, told):
    done = cli(BENCH + factory, code=1)
    assert told in done.out + done.err


@pytest.mark.heavy
def test_a_factory_may_return_options(cli):
    assert cli(BENCH + "drawn --json").json["iqm"] == pytest.approx(0, abs=2)
    assert "123" in Path("out/bench.json").read_text()


def test_a_factory_that_returns_a_policy_keeps_its_steps():
    agent = make("outside_entry:a_policy", load_problem("two-sensor", horizon=6))
    assert agent_spec_of(agent).steps == 123


def test_a_score_under_a_proven_floor_is_an_error(cli, monkeypatch):
    from dataclasses import replace

    real = KIND.score
    halved = lambda r: replace(r, risk=r.risk / 2, risk_interval=(r.risk / 2.01, r.risk / 1.99))  # noqa: E731
    monkeypatch.setattr(KIND, "score", lambda *given: halved(real(*given)))
    assert "floor" in cli("compare two-sensor --penalty 50 --agents ejs --effort 0.05", code=2).err
