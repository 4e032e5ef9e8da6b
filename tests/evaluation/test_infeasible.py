"""A policy that breaks the constraint has no score, on any road."""

import json
import math

import gymnasium as gym
import numpy as np
import pytest

import aht_agents
from aht_agents.stored.runs import read_run
from aht_gym import Model, evaluate, load_problem, theory
from aht_gym.files.writing import to_json
from aht_gym.scorecards.table import kind_of
from support import STORED, db

TABLE = [[[0.8, 0.2], [0.8, 0.2]], [[0.2, 0.8], [0.8, 0.2]], [[0.8, 0.2], [0.2, 0.8]]]


def symmetric(horizon, epsilon):
    return load_problem(Model(TABLE), horizon=horizon, epsilon=epsilon, target=None)


def first_sensor(seen):
    return np.zeros(len(seen), int)


def test_its_error_is_infinite_and_the_one_that_it_reached_is_brute_forces():
    problem = symmetric(6, 0.3)
    result = evaluate(problem, first_sensor, method="exact")
    ones = np.arange(7)
    masses = np.array(
        [
            [math.comb(6, k) * row[0][1] ** k * row[0][0] ** (6 - k) / 3 for k in ones]
            for row in TABLE
        ]
    )
    # Only the second can be declared, from the most ones down, as the other two look alike.
    right, wrong = (np.cumsum([0, *x[::-1]]) for x in (3 * masses[1], masses[0] + masses[2]))
    assert (result.error_db, result.error_db_interval) == (math.inf, (math.inf, math.inf))
    assert (result.feasible, result.psi) == (False, 0)
    assert result.reached_error_db == pytest.approx(db(np.interp(0.7, right, wrong)))


def test_differences_and_ranks_follow():
    problem = symmetric(12, 0.1)
    good = evaluate(problem, aht_agents.make("info-gain", problem))
    never = evaluate(problem, first_sensor, method="exact")
    late = evaluate(problem, lambda seen: (seen[:, -1] < 0.1).astype(int), method="exact")
    assert good.feasible and good.reached_error_db is None
    assert never.minus(good) == (math.inf, (math.inf, math.inf))
    assert good.minus(never).db == -math.inf
    assert math.isnan(never.minus(late).db)
    assert never.psi < late.psi < 0.9
    assert good.rank < late.rank < never.rank


def test_a_log_and_its_curve_leave_it_out():
    problem = symmetric(6, 0.3)
    log = aht_agents.ScoreLog(problem)
    log.add(first_sensor, 0)
    assert "infeasible, with ψ = 0.0000" in str(log)
    row = log.add(aht_agents.make("info-gain", problem), 10)
    assert log.improved
    assert log.add(first_sensor, 20)["error_db"] == math.inf
    assert not log.improved
    axes = aht_agents.plot_learning_curves(log).axes[0]
    assert np.isnan(axes.lines[0].get_ydata()).tolist() == [True, False, True]
    assert axes.get_ylim()[0] > row["error_db"] - 3
    assert axes.get_xlim()[0] <= 0 and axes.get_xlim()[1] >= 20


@pytest.mark.parametrize("release", ["this", "0.2"])
def test_a_stored_result_shows_the_same_way(release):
    problem = symmetric(6, 0.3)
    fresh = evaluate(problem, first_sensor, method="exact")
    row = fresh.to_dict()
    if release == "0.2":
        row["error_db"] = row.pop("reached_error_db")
        row["error_db_interval"] = row.pop("reached_error_db_interval")
    restored = kind_of(problem).report.restored(problem, json.loads(to_json(row)), False)
    assert (restored["error_db"], restored["reached_error_db"]) == (
        math.inf,
        fresh.reached_error_db,
    )


def test_stored_runs_that_were_feasible_keep_their_history():
    for record in STORED.rglob("run.json"):
        stored = json.loads(record.read_text("utf-8"))["history"]
        for then, now in zip(stored, read_run(record.parent).history, strict=True):
            assert now == then or now["reached_error_db"] == then["error_db"]


def test_where_no_policy_is_feasible_the_budget_is_named(cli):
    problem = symmetric(2, 0.05)
    with pytest.warns(UserWarning, match="No policy can reach ψ = 0.95.*budget=2"):
        assert evaluate(problem, aht_agents.make("das", problem)).error_db == math.inf
    with pytest.warns(UserWarning, match="budget=2"):
        theory.bounds(problem)
    printed = cli("compare two-sensor --symmetric --horizon 2 --agents das").out
    assert "budget=2" in printed and "+∞" in printed


def test_a_test_that_errs_too_often_has_no_cost_to_boast_of():
    env = gym.make("AHT-Sequential-v0", model="two-sensor", max_error=0.05)
    result = evaluate(env, lambda seen: np.full(len(seen), 2), episodes=300)
    assert (result.risk, result.mean_cost) == (math.inf, 0)
    assert result.error == pytest.approx(2 / 3)


def test_under_a_true_model_the_test_that_runs_keeps_its_error_and_says_its_psi():
    problem = load_problem("two-sensor", horizon=30)
    table = problem.model.likelihoods.copy()
    table[0] = 0.7 * table[0] + 0.3 * table[1]
    with pytest.warns(UserWarning, match="short of 0.95"):
        result = evaluate(
            problem, aht_agents.make("das", problem), true_model=problem.model.with_table(table)
        )
    assert not result.feasible and math.isfinite(result.error_db)
