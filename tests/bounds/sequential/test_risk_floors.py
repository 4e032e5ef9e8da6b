from functools import cache

import numpy as np
import pytest

from aht_agents import make
from aht_gym import Model, SequentialProblem, evaluate, load_problem, theory
from aht_gym.bounds.sequential.cost_partitioning import partition_floor
from support import least_risk, small_sequential


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.filterwarnings("ignore:More --effort")
def test_no_floor_is_above_the_best_policy(seed):
    problem = small_sequential(seed, hypotheses=2 + seed % 5)
    best = least_risk(problem)
    assert theory.bounds(problem, 1e-6).risk_floor <= best
    floor = theory.bounds(problem, 0.01).risk_floor
    assert best * 0.9 * (problem.model.shape[0] <= 3) <= floor <= best


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:More --effort")
def test_with_no_cap_the_general_floors_are_under_a_policy(seed):
    capped = small_sequential(seed, hypotheses=2 + seed % 2)
    problem = SequentialProblem(
        capped.model, 30 * capped.penalty, costs=capped.costs, inconclusive=capped.inconclusive
    )
    floors = theory.bounds(problem, 0.1)
    ceiling = evaluate(problem, make("ejs", problem), 1000, method="sampled").risk_interval
    assert 0 < floors.divergence <= ceiling[1] and 0 < floors.information <= ceiling[1]
    assert floors.value_iteration <= ceiling[1] + np.ptp(ceiling)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:optimal reaches the cap of 3 readings")
def test_optimal_reaches_the_best_risk(seed):
    problem = small_sequential(seed, horizon=3, hypotheses=2 + seed % 2)
    result = evaluate(problem, make("optimal", problem), method="exact")
    assert result.risk == pytest.approx(least_risk(problem), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "floor"),
    [
        ("two-sensor-stop", 97.735),
        pytest.param("four-sensor-stop", 82.802, marks=pytest.mark.heavy),
        pytest.param("four-sensor-costs", 137.662, marks=pytest.mark.heavy),
    ],
)
def test_the_reference_risks(name, floor):
    problem = load_problem(name)
    agent = make("optimal", problem)
    ours = agent.proven_floor["risk_floor"]
    assert floor - 1e-3 < ours < 1.003 * floor
    result = evaluate(problem, agent)
    assert ours <= result.risk_interval[1] and result.risk < 1.005 * floor


def test_a_greatest_error_is_kept_to_and_has_a_floor():
    problem = load_problem("two-sensor", max_error=0.01)
    result = evaluate(problem, make("ejs", problem), method="exact")
    assert 0.007 < result.error <= 0.01 and result.feasible and result.risk == result.mean_cost
    assert 0.9 * result.risk < theory.bounds(problem, 0.2).risk_floor <= result.risk


def sparse_sensors(seed, hypotheses):
    """Sensors of random quality, each of which fires for one hypothesis."""
    random = np.random.default_rng(seed)
    fires = np.where(np.eye(hypotheses), random.uniform(0.8, 0.95), random.uniform(0.05, 0.2))
    model = Model(np.stack([fires, 1 - fires], axis=2), random.dirichlet(np.full(hypotheses, 30.0)))
    return SequentialProblem(model, 100.0, costs=random.uniform(0.8, 1.2, hypotheses), horizon=12)


@pytest.mark.parametrize("seed", range(6))
def test_cost_partitioning_comes_close_to_the_optimum(seed):
    problem = sparse_sensors(seed, 2 + seed % 2)
    best, floor = least_risk_by_counts(problem), partition_floor(problem, 3e8)
    assert (0.9 if seed % 2 else 0.995) * best < floor <= best


def least_risk_by_counts(problem):
    """Over every policy, as the belief depends only on how often each outcome has been seen."""
    model = problem.model

    @cache
    def risk(counts):
        masses = model.prior * (model.likelihoods.reshape(len(model.prior), -1) ** counts).prod(
            axis=1
        )
        options = [problem.penalty * (masses.sum() - masses.max())]
        for u, cost in enumerate(problem.costs if sum(counts) < problem.horizon else ()):
            after = (tuple(n + (k == 2 * u + y) for k, n in enumerate(counts)) for y in (0, 1))
            options.append(cost * masses.sum() + sum(map(risk, after)))
        return min(options)

    return risk((0,) * 2 * model.shape[1])
