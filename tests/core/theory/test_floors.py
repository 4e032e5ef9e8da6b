import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from aht_agents import make
from aht_gym import InputError, Problem, catalog, evaluate, load_problem, theory
from aht_gym.theory import induction
from support import best_loss, db, small_problem


@pytest.mark.parametrize("seed", range(10))
def test_the_floor_is_just_under_the_optimum_of_the_whole_tree(seed):
    problem = small_problem(seed, horizon=3, hypotheses=2 + seed % 2)
    # The identity is concave in e^(−θ).
    search = minimize_scalar(
        lambda x: -x * (best_loss(problem, -np.log(x)) - problem.epsilon),
        bounds=(1e-4, 1 / problem.epsilon),
        options={"xatol": 1e-10},
    )
    optimum = db(-search.fun)
    assert optimum - 0.05 < theory.induction_floor(problem) <= optimum + 1e-6


@pytest.mark.parametrize("effort", [1e-6, 1e-4, 0.02])
@pytest.mark.parametrize("seed", range(16))
def test_no_policy_is_under_a_floor_however_coarse(seed, effort):
    problem = small_problem(
        seed, horizon=1 + seed % 7, symmetric=seed % 4 == 3, sharpness=0.3 + seed % 3
    )
    floor = theory.bounds(problem, effort).best_db
    for name in ("uniform", "ors", "chernoff", "das", "ejs", "info-gain"):
        result = evaluate(problem, make(name, problem), method="exact")
        assert result.error_db >= floor - 1e-9 or not result.feasible


@pytest.mark.parametrize("span", [(-1, 1), (-0.5, 4), (-5, -1)])
def test_the_floor_is_a_proof_even_on_a_grid_that_is_far_too_small(span, monkeypatch):
    problem = load_problem(
        "four-sensor", horizon=21, epsilon=0.05 + span[1] / 1000
    )  # none is cached
    error = evaluate(problem, make("das", problem), method="exact").error_db
    monkeypatch.setattr(
        induction,
        "_windows",
        lambda walk, _: [np.full((22, len(walk.starts)), end) for end in span],
    )
    assert -30 < theory.induction_floor(problem, 0.01) < error


@pytest.mark.parametrize(
    ("horizon", "optimum", "line"), [(100, -12.00683, -13.4), (500, -64.11464, -65.8)]
)
def test_two_sensor_floors(horizon, optimum, line):
    found = theory.bounds(load_problem("two-sensor", horizon=horizon))
    assert optimum - 0.001 < found.best_db <= optimum + 1e-5
    assert found.line_db == pytest.approx(line, abs=0.06)
    assert found.best == "backward induction"


@pytest.mark.parametrize(("name", "floor"), [("four-sensor", -15.45), ("rare-alarm", -9.1)])
def test_the_optimal_agent_is_near_the_reference_floor(name, floor):
    problem = load_problem(name, horizon=100)
    assert theory.induction_floor(problem) == pytest.approx(floor, abs=0.05)
    low, high = evaluate(
        problem, make("optimal", problem), 400_000, method="sampled"
    ).error_db_interval
    assert floor - 0.1 < low < high < floor + 0.2


@pytest.mark.heavy
@pytest.mark.parametrize(("horizon", "reference"), [(200, -35.76), (500, -96.54)])
def test_the_optimal_agent_is_within_a_fifth_of_a_decibel_at_long_horizons(horizon, reference):
    problem = load_problem("four-sensor", horizon=horizon)
    agent = make("optimal", problem)
    floor = 10 / np.log(10) * agent.policy.solution.log_floor
    assert floor == pytest.approx(reference, abs=0.05)
    assert evaluate(problem, agent, 1_500_000, method="sampled").error_db == pytest.approx(
        floor, abs=0.2
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_optimal_agent_follows_any_prior_and_target(seed):
    problem = small_problem(seed + 20, horizon=12, hypotheses=2 + seed % 2, sharpness=6)
    agent = make("optimal", problem)
    gap = (
        evaluate(problem, agent, method="exact").error_db
        - 10 / np.log(10) * agent.policy.solution.log_floor
    )
    assert 0 <= gap < 0.1


def test_more_hypotheses_get_the_line_floor_only():
    problem = Problem(catalog.anomaly_search(), 30)
    found = theory.bounds(problem)
    assert (found.induction_db, found.best) == (None, "one-dimensional induction")
    with pytest.raises(InputError, match="at most 3 hypotheses"):
        make("optimal", problem)
