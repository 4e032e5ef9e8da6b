"""Errors that plain sampling would never see, and continuous readings in any units."""

import warnings

import numpy as np
import pytest
from scipy import stats

from aht_agents import make
from aht_gym import Model, Problem, SequentialProblem, evaluate, fit

COIN = Model([[[0.7, 0.3]], [[0.3, 0.7]]])
THREE = Model([[[0.8, 0.2], [0.5, 0.5]], [[0.3, 0.7], [0.5, 0.5]], [[0.8, 0.2], [0.1, 0.9]]])


def fitted_coin():
    return fit(
        {
            "y": ["a"] * 150 + ["b"] * 150,
            "x": ["lo"] * 105 + ["hi"] * 90 + ["lo"] * 45 + ["hi"] * 60,
        },
        "y",
        subjects=False,
    )


SETTINGS = {
    "cap": lambda: (SequentialProblem(COIN, 1e6, horizon=130), "sprt"),
    "penalty 1e9": lambda: (SequentialProblem(COIN, 1e9, horizon=150), "sprt"),
    "penalty 1e12": lambda: (SequentialProblem(COIN, 1e12, horizon=200), "sprt"),
    "rare": lambda: (
        SequentialProblem(Model(COIN.likelihoods, [1 - 1e-4, 1e-4]), 1e8, horizon=100),
        "sprt",
    ),
    "fitted": lambda: (SequentialProblem(fitted_coin(), 1e7, horizon=200), "sprt"),
    "three": lambda: (SequentialProblem(THREE, 1e7, horizon=60), "info-gain"),
}


def covered(setting, seeds):
    problem, name = SETTINGS[setting]()
    agent = make(name, problem)
    with warnings.catch_warnings(action="ignore"):
        exact = evaluate(problem, agent, method="exact").risk
        ends = [
            evaluate(problem, agent, 5000, seed, method="sampled").risk_interval
            for seed in range(seeds)
        ]
    assert np.median([high - low for low, high in ends]) < exact
    return sum(low <= exact <= high for low, high in ends)


@pytest.mark.heavy
def test_a_binding_cap_does_not_hide_the_error():
    assert covered("penalty 1e12", 10) >= 8


@pytest.mark.heavy
@pytest.mark.parametrize("setting", SETTINGS)
def test_intervals_cover_the_exact_risk(setting):
    print(setting, count := covered(setting, 200))
    assert count >= 184


@pytest.mark.filterwarnings("ignore")
@pytest.mark.heavy
def test_an_error_that_the_cap_rules_out_is_infeasible():
    problem = SequentialProblem(
        Model([[stats.norm(0)], [stats.norm(1)]]), max_error=1e-9, horizon=130
    )
    result = evaluate(problem, make("sprt", problem), 10_000)
    assert not result.feasible
    assert result.error_db_interval[1] >= 10 * np.log10(stats.norm.sf(130**0.5 / 2))


def test_a_tuned_stop_keeps_a_tiny_max_error():
    problem = SequentialProblem(Model([[stats.norm(0)], [stats.norm(12)]]), max_error=1e-12)
    assert evaluate(problem, make("sprt", problem)).error <= 1e-12


def uniform_error(first, second, horizon, epsilon):
    problem = Problem(Model([[first], [second]]), horizon, epsilon)
    return evaluate(problem, make("uniform", problem), 20_000).error_db


@pytest.mark.parametrize(("origin", "unit"), [(101_325, 2), (-5, 1e-4)])
def test_units_and_offsets_change_no_score(origin, unit):
    plain = uniform_error(stats.t(3), stats.t(3, 1), 30, 0.05)
    moved = uniform_error(stats.t(3, origin, unit), stats.t(3, origin + unit, unit), 30, 0.05)
    assert moved == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize(
    ("gap", "horizon", "epsilon"), [(6, 1, 1e-3), (10, 1, 1e-6), (10, 2, 1e-6)]
)
def test_well_separated_normals_meet_the_closed_form(gap, horizon, epsilon):
    right = 10 * stats.norm.logsf(gap * horizon**0.5 - stats.norm.isf(epsilon)) / np.log(10)
    found = uniform_error(
        stats.Normal(mu=0, sigma=1), stats.Normal(mu=gap, sigma=1), horizon, epsilon
    )
    assert found == pytest.approx(right, abs=1, rel=0.01)
