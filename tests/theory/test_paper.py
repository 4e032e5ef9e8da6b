"""The paper's lemmas and theorems, on random models."""

import numpy as np
import pytest
from scipy.special import rel_entr

from aht_agents import make
from aht_gym import Model, Problem, evaluate, load_problem, theory
from aht_gym.core.beliefs import confidence
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.estimator import held_at
from aht_gym.simulation.scores.final_distributions import final_distributions
from aht_gym.strategies.paper import Adaptive
from support import db, every_history, literal_das, neyman_pearson, small_problem, under_both

seeds = pytest.mark.parametrize("seed", range(10))


def case(seed):
    problem = small_problem(seed, horizon=5)
    return problem, Adaptive(problem, 0.5), every_history(problem, literal_das(problem, 0.5))


@seeds
def test_confidence_identities_and_decomposition(seed):
    problem, _, histories = case(seed)
    i, prior = problem.target, problem.model.prior
    gain = confidence(np.log(histories * prior).T, i) - confidence(np.log(prior), i)
    true, false = under_both(problem, histories, i)
    assert gain == pytest.approx(np.log(true / false))
    ratios = np.log(histories[:, [i]] / np.delete(histories, i, axis=1))
    first = np.delete(prior, i) / (1 - prior[i])
    assert gain == pytest.approx(-np.log(np.exp(-ratios) @ first))
    beta, last = np.delete(theory.solve_game(problem.model, i).beta, i), np.exp(-ratios) * first
    last /= last.sum(axis=1, keepdims=True)
    assert gain == pytest.approx(np.log(last) @ beta + ratios @ beta - np.log(first) @ beta)


@seeds
def test_confidence_rate_and_weak_converse(seed):
    problem, policy, histories = case(seed)
    (rate,) = theory.confidence_rate(problem, policy)
    assert 5 * rate.value == pytest.approx(
        rel_entr(*under_both(problem, histories, problem.target)).sum()
    )
    ((mean, (low, high)),) = theory.confidence_rate(problem, policy, 20_000, method="sampled")
    assert mean == pytest.approx(rate.value, abs=high - low)
    error = db(neyman_pearson(problem, histories, problem.target))
    assert theory.weak_converse(problem) <= theory.weak_converse(problem, [rate.value]) <= error


@seeds
def test_strong_converse_of_a_policy(seed):
    problem, policy, histories = case(seed)
    i, prior = problem.target, problem.model.prior
    beta = theory.solve_game(problem.model, i).beta
    statistic = np.log(histories[:, [i]] / histories) @ beta - np.log(prior / (1 - prior[i])) @ beta
    best = max(
        np.exp(-chi) * (histories[statistic <= chi + 1e-9, i].sum() - problem.epsilon)
        for chi in statistic
    )
    bound = theory.strong_converse(problem, policy)
    assert bound.best_db == pytest.approx(db(best))
    assert (
        bound.paper_db <= bound.best_db + 1e-9 <= db(neyman_pearson(problem, histories, i)) + 2e-9
    )


@pytest.mark.parametrize(
    ("horizon", "expected"),
    [
        (20, (-10.045, -14.260, -9.256)),
        (100, (-24.873, -23.064, -20.712)),
        (200, (-43.409, -35.391, -34.575)),
        (500, (-95.986, -74.588, -73.282)),
    ],
)
def test_converses_reference(horizon, expected):
    problem = load_problem("two-sensor", horizon=horizon)
    strong = theory.strong_converse(problem)
    assert (theory.weak_converse(problem), strong.paper_db, strong.best_db) == pytest.approx(
        expected, abs=1e-3
    )
    assert theory.strong_converse(load_problem("four-sensor", horizon=horizon)) is None


@seeds
def test_a_threshold_bounds_the_error(seed):
    problem, policy, histories = case(seed)
    true, false = under_both(problem, histories, problem.target)
    for threshold in (-1.0, 0.3, 2.0):
        found = np.exp(
            held_at(threshold, final_distributions(problem, policy, Request())[0]).log_error
        )
        assert found == pytest.approx(false[true >= np.exp(threshold) * false].sum())
        assert found <= np.exp(-threshold)


@seeds
@pytest.mark.parametrize("name", ["ors", "das", "das-rs"])
def test_the_papers_strategies_meet_criterion_1_and_so_psi(seed, name):
    problem = small_problem(seed, horizon=150)
    assert theory.paper_tilt(problem) < 1
    assert theory.check_criterion(problem, make(name, problem), 50).share == 1
    result = evaluate(problem, make(name, problem), 2000, method="sampled")
    assert result.threshold >= theory.theory_thresholds(problem)[0]


def test_chernoffs_rule_fails_criterion_1_on_four_sensor():
    problem = load_problem("four-sensor")
    check = theory.check_criterion(problem, make("chernoff", problem))
    assert check.interval[0] <= check.share <= check.interval[1] < 0.5
    symmetric = load_problem("four-sensor", target=None)
    assert theory.check_criterion(symmetric, make("das", symmetric), 100).share == 1


def test_symmetric_theory_thresholds():
    problem = Problem(Model([[[0.8, 0.2]], [[0.2, 0.8]]]), 2000, 0.05, None)
    overlap, rate, bound = 0.8, 0.6 * np.log(4), np.log(4)
    steps = 2000 - np.ceil(np.log(2 / (overlap * (1 - overlap)) / 0.05) / -np.log(overlap)) + 1
    tilt = np.sqrt(2 * np.log(2 / 0.05) / 2000) / bound
    expected = steps * rate - tilt * steps * bound**2 / 2 - np.log(4 / 0.05) / tilt
    assert theory.theory_thresholds(problem) == pytest.approx([expected] * 2)
    assert min(evaluate(problem, make("das", problem)).threshold) > expected > 0


def test_a_breach_of_assumption_3_warns():
    with pytest.warns(theory.AssumptionWarning, match="'A' cannot tell '0' from '2'"):
        thresholds = theory.theory_thresholds(load_problem("two-sensor", target=None))
    assert thresholds == pytest.approx([np.log(2)] * 3, abs=1e-5)
