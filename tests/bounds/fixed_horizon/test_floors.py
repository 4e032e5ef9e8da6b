import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from aht_agents import make
from aht_gym import InputError, Model, Problem, catalog, evaluate, load_problem, theory
from aht_gym.bounds.common import axes
from aht_gym.bounds.fixed_horizon.relaxation import Relaxation
from aht_gym.bounds.fixed_horizon.subsets import subset_problem
from aht_gym.bounds.fixed_horizon.symmetric import SymmetricInduction
from aht_gym.bounds.fixed_horizon.two_phase import two_phase_floor
from support import best_loss, best_symmetric_error, db, small_problem

DB = 10 / np.log(10)


def optimum_of(problem):
    if problem.symmetric:
        return db(best_symmetric_error(problem))
    search = minimize_scalar(  # the identity is concave in e^(−θ)
        lambda x: -x * (best_loss(problem, -np.log(x)) - problem.epsilon),
        bounds=(1e-4, 1 / problem.epsilon),
        options={"xatol": 1e-10},
    )
    return db(-search.fun)


def feasible_symmetric(seed, hypotheses, horizon=3):
    """Sharp enough that ψ = 1 − ε can be had within the horizon."""
    random = np.random.default_rng(seed)
    rows = random.dirichlet(np.full(3, 0.25), (hypotheses, 2)) * 0.97 + 0.01
    model = Model(rows, random.dirichlet(np.full(hypotheses, 12.0)))
    problems = (Problem(model, horizon, x, None) for x in (0.1, 0.2, 0.35, 0.5, 0.7, 0.9))
    return next(x for x in problems if best_symmetric_error(x) < np.inf)


@pytest.mark.parametrize("seed", range(9))
def test_the_floor_is_just_under_the_optimum_of_the_whole_tree(seed):
    problem = small_problem(seed, horizon=3, hypotheses=2 + seed % 3)
    optimum = optimum_of(problem)
    assert optimum - 0.05 < theory.induction_floor(problem, 0.1) <= optimum + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_symmetric_floor_is_just_under_the_linear_programme(seed):
    problem = feasible_symmetric(seed, 2 + seed % 2)
    optimum = optimum_of(problem)
    assert optimum - 0.3 < theory.induction_floor(problem, 0.05) <= optimum + 1e-6


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:More --effort")
def test_no_floor_passes_the_optimum_however_coarse(seed):
    count = 2 + seed // 2
    problem = feasible_symmetric(seed, count) if seed % 2 else small_problem(seed, 3, count)
    optimum = optimum_of(problem)
    for effort in (1e-7, 1e-3):
        assert theory.bounds(problem, effort).best_db <= optimum + 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_a_floor_holds_for_any_groups_nodes_and_thresholds(seed, monkeypatch):
    random = np.random.default_rng(seed)

    def anywhere(axis, step, count, subdivide=False):
        nodes = np.cumsum(random.uniform(0.05, 2, random.integers(3, 9)))
        return np.append(nodes - (nodes[0] if axis._from_zero else random.uniform(0, 6)), np.inf)

    monkeypatch.setattr(axes.Axis, "nodes", anywhere)
    if seed % 2:
        problem = feasible_symmetric(seed, 3 + seed % 4 // 2)
        induction = SymmetricInduction(problem)
    else:
        problem = small_problem(seed, 3, 6)
        alternatives = random.permutation(np.delete(np.arange(6), problem.target))
        groups = np.zeros((2, 6))
        groups[0, alternatives[:3]], groups[1, alternatives[3]] = random.dirichlet(np.ones(3)), 1
        induction = Relaxation(problem, problem.target, groups)
    tried = np.linspace(-1, 9, 40)[:, None] + random.normal(0, 0.2, len(problem.declarable))
    floors = [induction.solve(x, 1e3).log_floor for x in tried]
    assert -np.inf < DB * max(floors) <= optimum_of(problem) + 1e-6


@pytest.mark.parametrize("prior", [None, [0.3, 0.2, 0.2, 0.15, 0.15]])
@pytest.mark.parametrize("noise", [0.01, 0.05])
def test_the_floors_for_many_hypotheses_hold(noise, prior):
    rows = np.where(np.array([[0, 0, 1, 1, 1], [0, 1, 0, 1, 1], [1, 0, 0, 0, 1]]), 1 - noise, noise)
    problem = Problem(Model(np.stack([rows.T, 1 - rows.T], axis=2), prior), 3, 0.15, None)
    optimum, (small, log_factor) = optimum_of(problem), subset_problem(problem, 3)
    assert -np.inf < theory.induction_floor(small, 0.01) + DB * log_factor <= optimum < 0
    assert DB * two_phase_floor(problem, 5.0, 1e6) <= optimum


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:More --effort")
def test_no_policy_is_under_a_floor(seed):
    drawn = small_problem(seed, 1 + seed % 7, symmetric=seed % 4 == 3, sharpness=0.3 + seed % 3)
    if drawn.symmetric:
        drawn = feasible_symmetric(seed, 2 + seed % 3)
    names = ("uniform", "ors", "chernoff", "das", "ejs", "info-gain")
    compared = 0
    for epsilon in (drawn.epsilon, 0.9):  # an infeasible result says nothing of a floor
        problem = load_problem(drawn, epsilon=epsilon)
        floor = theory.bounds(problem, 0.01).best_db
        results = [evaluate(problem, make(name, problem), method="exact") for name in names]
        errors = [result.error_db for result in results if result.feasible]
        assert all(error >= floor - 1e-9 for error in errors)
        compared += len(errors)
    assert compared >= len(names)


@pytest.mark.parametrize(
    ("horizon", "optimum", "line"), [(100, -12.00683, -13.4), (500, -64.11464, -65.8)]
)
def test_two_sensor_floors(horizon, optimum, line):
    found = theory.bounds(load_problem("two-sensor", horizon=horizon))
    assert optimum - 0.001 < found.best_db <= optimum + 1e-5
    assert found.line_db == pytest.approx(line, abs=0.06)
    assert found.best == "backward induction"


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("name", "options", "reference"),
    [
        ("four-sensor", {"horizon": 500}, -96.54),
        ("four-sensor", {"horizon": 100, "target": None}, -15.65),
    ],
)
def test_the_optimal_agent_is_within_a_fifth_of_a_decibel(name, options, reference):
    problem = load_problem(name, **options)
    agent = make("optimal", problem)
    floor = agent.proven_floor["best_db"]
    assert floor == pytest.approx(reference, abs=0.06)
    low, high = evaluate(problem, agent, precision=0.03).error_db_interval
    assert floor <= high and low < floor + 0.2


@pytest.mark.heavy
def test_the_planner_keeps_up_with_a_greedy_rule_where_it_must_leave_alternatives_out():
    problem = Problem(catalog.anomaly_search(8), 30)
    ours, greedy = (evaluate(problem, make(name, problem), 8192) for name in ("planner", "ejs"))
    assert ours.minus(greedy).db < 0.1


@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.heavy)])
def test_the_optimal_agent_follows_any_prior_and_target(seed):
    problem = small_problem(seed + 20, horizon=4, hypotheses=2 + seed, sharpness=6)
    error = evaluate(problem, make("optimal", problem), method="exact").error_db
    assert -1e-6 <= error - optimum_of(problem) < 0.1


def test_the_method_is_named_and_the_limits_are_stated(cli):
    with pytest.warns(UserWarning, match="More --effort"):
        found = theory.bounds(Problem(catalog.anomaly_search(8), 30), 0.05)
    assert found.best_db == max(found.induction_db, found.line_db) > found.weak_db
    out = cli("describe random-easy --horizon 59 --effort 0.002").out
    assert "by backward induction" in out and "More --effort" in out
    with pytest.raises(InputError, match="at most 4 hypotheses"):
        make("optimal", load_problem("anomaly-easy"))
    with pytest.raises(InputError, match="at most 5 hypotheses"):
        make("planner", load_problem("coding-medium"))
