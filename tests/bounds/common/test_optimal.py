"""`optimal` against brute force on short problems, and when a test is unavailable."""

import warnings

import numpy as np
import pytest

from aht_agents import make
from aht_gym import LiveTest, Model, evaluate, load_problem, replay
from aht_gym.scorecards.checking import warn_if_behind
from support import best_symmetric_error, db, least_risk, small_problem, small_sequential

pytestmark = pytest.mark.filterwarnings("ignore:.*reaches the cap")


def exact(problem, name):
    return evaluate(problem, make(name, problem), method="exact")


@pytest.mark.parametrize("seed", range(6))
def test_a_short_sequential_problem_is_solved(seed):
    problem = small_sequential(seed, hypotheses=5)
    assert exact(problem, "optimal").risk == pytest.approx(least_risk(problem), rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_short_symmetric_problem_is_solved(seed):
    problem = small_problem(seed, 3, hypotheses=2, symmetric=True, sharpness=0.5)
    best = best_symmetric_error(problem)
    if best < np.inf:
        assert exact(problem, "optimal").error_db == pytest.approx(db(best), abs=0.01)
    else:
        with pytest.warns(UserWarning, match="No policy can reach"):
            assert not exact(problem, "optimal").feasible


@pytest.mark.parametrize("seed", range(4))
def test_an_observation_is_enough_where_outcomes_rule_hypotheses_out(seed):
    random = np.random.default_rng(seed)
    positive = random.uniform(0.1, 0.9, (5, 6)) * (random.random((5, 6)) < 0.6)
    problem = load_problem(Model(np.stack([1 - positive, positive], 2), max_uses=1), penalty=100)
    agent = make("optimal", problem)
    by_belief = evaluate(problem, lambda seen: agent.predict(seen)[0], method="exact")
    assert by_belief.risk == pytest.approx(exact(problem, "optimal").risk)


def test_predict_is_sampled_where_some_episodes_end_before_others():
    problem = load_problem("fault-diagnosis", budget=6)
    agent = make("optimal", problem)
    low, high = evaluate(problem, lambda x: agent.predict(x)[0], 200, method="plain").risk_interval
    assert abs(agent.proven_floor["risk_floor"] - (low + high) / 2) < high - low


@pytest.mark.parametrize("first", range(0, 300, 15))
@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:No policy can reach")
def test_it_is_never_behind_a_baseline_in_silence(first):
    for seed in range(first, first + 15):
        horizon = 2 + seed % 6
        if seed % 3:
            problem = small_problem(seed, horizon, symmetric=seed % 3 == 1, sharpness=0.6)
        else:
            problem = small_sequential(seed, horizon)
        with warnings.catch_warnings(record=True, action="always") as caught:
            ours = exact(problem, "optimal")
        if any("falls short" in str(warning.message) for warning in caught):
            continue
        for name in ("chernoff", "ejs", "info-gain", "uniform" if problem.stops else "das"):
            theirs = exact(problem, name)
            if problem.stops:
                assert ours.risk <= theirs.risk * 1.005, seed
            elif theirs.feasible:
                assert ours.feasible and ours.error_db <= theirs.error_db + 0.05, seed


def test_it_plans_over_the_tests_that_are_left():
    positive = np.array([[0.02, 0.1, 0.2, 0.15], [0.98, 0.9, 0.8, 0.85]])
    model = Model(np.stack([1 - positive, positive], axis=2), experiments=[*"abcd"], max_uses=1)
    problem = load_problem(model, budget=1)
    test = LiveTest(problem, make("optimal", problem))
    assert test.next_experiment() == "a"
    test.mark_unavailable()
    assert test.next_experiment() == "b"
    rows = {"y": ["0", "1"], "a": [None, None], "b": ["0", "1"], "c": ["1", "0"], "d": ["1", "0"]}
    rows = {name: column * 20 for name, column in rows.items()}
    rows["a"][:2] = ["0", "1"]
    assert replay(problem, make("optimal", problem), rows, "y").counted_error.value == 0


def test_a_plan_that_a_baseline_beats_is_warned_of():
    problem = load_problem("two-sensor", horizon=60)
    with pytest.warns(UserWarning, match="falls short on this problem.* where das has"):
        warn_if_behind(problem, make("ors", problem).policy, ("uniform", "das"))
    with warnings.catch_warnings(action="error"):
        warn_if_behind(problem, make("das", problem).policy, ("uniform", "ors"))
