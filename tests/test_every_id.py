"""The README's path on every id, and the floors that ship."""

import csv
import json
import math
import warnings
from dataclasses import asdict
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import torch

import aht_agents
from aht_gym import Model, evaluate, load_problem, theory
from aht_gym.catalog.entries import BUILT_IN
from aht_gym.scorecards.floors import SHIPPED_FLOORS, content_key
from aht_gym.scorecards.table import kind_of
from support import ROOT

SPECS = [x for x in gym.registry.values() if x.id.startswith("AHT-") and "model" in x.kwargs]
SPECS = list({(x.namespace, x.name): x for x in sorted(SPECS, key=lambda x: x.version)}.values())
QUICK = ("AHT-LocationSearch-Easy-Dense-v0", "AHT-TwentyQuestions-v0")
SHIPPED = json.loads(SHIPPED_FLOORS.read_bytes())["floors"]
ABOUT_THE_POLICY = ".*(reaches the cap|episodes are too few)"


def untrained(env):
    torch.manual_seed(0)
    return torch.nn.Linear(env.observation_space.shape[0], int(env.action_space.n))


@cache
def usual_baseline(problem):
    return aht_agents.make(kind_of(problem).default_agents(problem).split(",")[0], problem)


def first_legal(observations, action_masks):
    return action_masks.argmax(axis=1)


@pytest.mark.parametrize(
    "spec",
    [pytest.param(x, id=x.id, marks=() if x.id in QUICK else pytest.mark.heavy) for x in SPECS],
)
def test_the_readmes_path_gives_no_figure_under_the_floor_and_no_warning(spec):
    with warnings.catch_warnings(action="error"):
        env = gym.make(spec)
        problem = env.unwrapped.problem
        kind = kind_of(problem)
        episodes = max((200 if problem.stops else 1_000) // len(problem.declarable), 8)
        floor = getattr(theory.bounds(problem), kind.report.floor)
        baseline = usual_baseline(problem)
        warnings.filterwarnings("ignore", ABOUT_THE_POLICY)
        results = [evaluate(env, x, episodes) for x in (baseline, first_legal, untrained(env))]
    for result in results:
        low, high = getattr(result, f"{kind.report.figure}_interval")
        assert high == math.inf or high + (high - low) / 2 >= floor - 1e-9 * abs(floor)
        goal = getattr(problem, "max_error", None)  # a small sample may leave it in doubt
        in_doubt = goal and 10 ** (result.error_db_interval[0] / 10) <= goal
        assert result.feasible or high == math.inf or in_doubt


def test_every_built_in_floor_comes_with_nothing_proved(monkeypatch):
    for name in BUILT_IN:
        problem = load_problem(name)
        monkeypatch.setattr(type(kind_of(problem)), "bounds", None)
        with warnings.catch_warnings(action="error"):
            assert theory.bounds(problem).best == SHIPPED[content_key(problem)]["bounds"]["best"]
    assert len(SHIPPED) == len(BUILT_IN)


def test_the_commands_give_no_warning_on_a_built_in_problem(cli):
    for line in ("describe coding-easy", "compare coding-easy --agents ejs --episodes 500"):
        assert "Warning" not in cli(line).err


def test_the_key_is_the_problems_content():
    problem = load_problem("two-sensor")
    table = problem.model.likelihoods
    assert content_key(problem.with_model(Model(table, problem.model.prior))) in SHIPPED
    others = [
        load_problem("two-sensor", horizon=199),
        load_problem("two-sensor", epsilon=0.04),
        load_problem("two-sensor", target=1),
        problem.with_model(Model(table, [0.5, 0.25, 0.25])),
        problem.with_model(Model(table + np.array([1e-8, -1e-8]), problem.model.prior)),
        load_problem("two-sensor-stop", costs=[1, 2]),
    ]
    assert not SHIPPED.keys() & set(map(content_key, others))


def test_each_floor_is_the_leaderboards_and_so_under_the_best_policy_known():
    with (ROOT / "docs" / "leaderboard.csv").open(encoding="utf-8-sig") as file:
        published = {x["problem"]: x["risk_floor"] or x["floor_db"] for x in csv.DictReader(file)}
    for name, floor in published.items():
        problem = load_problem(name)
        shipped = getattr(theory.bounds(problem), kind_of(problem).report.floor)
        assert shipped == pytest.approx(float(floor), abs=1e-5)


CHEAP = ["fault-diagnosis", "best-arm", "two-sensor", "anomaly-easy", "fault-dictionary"]


@pytest.mark.parametrize(
    "name", [CHEAP[0], *(pytest.param(x, marks=pytest.mark.heavy) for x in CHEAP[1:])]
)
def test_a_cheap_floor_is_proved_again(name):
    problem = load_problem(name)
    kind = kind_of(problem)
    entry = SHIPPED[content_key(problem)]
    proved = asdict(kind.bounds(problem, entry["effort"]))[kind.report.floor]
    assert proved == pytest.approx(entry["bounds"][kind.report.floor], rel=1e-4)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("name", "change"), [("group-easy", {"horizon": 99}), ("gaussian-easy", {"penalty": 999})]
)
def test_on_another_problem_it_says_that_more_effort_would_help(name, change):
    with pytest.warns(UserWarning, match="More --effort"):
        theory.bounds(load_problem(name, **change))
