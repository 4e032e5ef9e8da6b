"""The optimum under a budget, against the state-by-state solver and the reference figures."""

import numpy as np
import pytest

from aht_agents import Agent, make
from aht_gym import InputError, LiveTest, Model, evaluate, load_problem, theory
from aht_gym.bounds.common.exact_optimum import exact_optimum
from aht_gym.bounds.sequential.budget_optimum import DenseOptimal, genie_aided_error, least_error


def small(seed):
    """Tests of unequal width, one of which tells nothing; and for some seeds, classes."""
    random = np.random.default_rng(seed)
    table = random.dirichlet(np.ones(3), (5, 5))
    table[:, 1] = table[0, 1]
    table[:, 2] = np.c_[random.dirichlet(np.ones(2), 5), np.zeros(5)]
    classes = {"a": [0, 3], "b": [1], "c": [2, 4]} if seed % 2 else None
    once = seed % 4 < 2
    model = Model(
        table, random.dirichlet(np.ones(5)), classes=classes, max_uses=1 if once else None
    )
    return load_problem(model, budget=2 * (1 + seed % 3 + once), costs=[2] * 5)


@pytest.mark.parametrize("seed", range(8))
def test_the_floor_is_the_optimum_and_the_policy_attains_it(seed):
    problem = small(seed)
    least = exact_optimum(problem).plans[0].value
    assert least - 2e-6 < least_error(problem) <= least
    assert evaluate(problem, DenseOptimal(problem), method="exact").error == pytest.approx(least)


@pytest.mark.parametrize("seed", [1, 2, 5, 6])
def test_an_observation_is_enough_to_look_the_test_up(seed):
    problem = small(seed)
    agent = Agent("dense", DenseOptimal(problem))
    by_belief = evaluate(problem, lambda seen: agent.predict(seen)[0], method="exact")
    assert by_belief.error == pytest.approx(exact_optimum(problem).floor)


def test_a_live_test_goes_on_without_a_test():
    problem = small(1)
    test = LiveTest(problem, DenseOptimal(problem))
    lacking = test.mark_unavailable()
    while not test.done:
        assert test.next_experiment() != lacking
        test.record("0")
    assert test.steps == 3


def test_being_told_a_sure_test_gives_a_floor():
    table = np.random.default_rng(0).dirichlet(np.ones(2), (6, 5))
    table[:, 0] = np.abs(np.eye(2)[[0, 0, 0, 1, 1, 1]] - 1e-9)
    model = Model(table, classes={"a": [0, 3], "b": [1, 4], "c": [2, 5]}, max_uses=1)
    two, three = (exact_optimum(load_problem(model, budget=x)).floor for x in (2, 3))
    assert three - 1e-5 < genie_aided_error(load_problem(model, budget=2)) <= two


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("name", "budget", "percent"),
    [
        ("cube", 3, 37.2335),
        ("cube", 4, 28.0635),
        ("cube", 5, 22.5606),
        ("cube-clean", 5, 4.7040),
        ("cube-nm", 4, 28.0635),
        ("best-arm", 20, 23.4146),
    ],
)
def test_the_reference_figures(name, budget, percent):
    problem = load_problem(name, budget=budget)
    assert 100 * theory.bounds(problem).risk_floor == pytest.approx(percent, abs=0.001)
    if name != "cube-nm":
        low, high = evaluate(problem, make("optimal", problem), 2_000).risk_interval
        assert abs(percent / 100 - (low + high) / 2) < high - low


def test_past_the_limit_it_is_refused():
    with pytest.raises(InputError, match="150,000,000 cells"):
        make("optimal", load_problem("cube", budget=6))


def test_predict_attains_the_optimum_where_tests_are_repeated():
    p = np.random.default_rng(0).uniform(0.1, 0.9, (4, 4))
    problem = load_problem(Model(np.stack([1 - p, p], -1)), budget=6)
    agent = make("optimal", problem)
    by_belief = evaluate(problem, lambda seen: agent.predict(seen)[0], method="exact")
    assert by_belief.error == pytest.approx(theory.bounds(problem).risk_floor)


@pytest.mark.parametrize("hypotheses", [4, 5])
@pytest.mark.filterwarnings("ignore:optimal reaches the cap of 2 readings")
def test_an_uncertain_table_keeps_the_exact_method(hypotheses):
    p = np.random.default_rng(0).uniform(0.1, 0.9, (hypotheses, 2))
    options = {"penalty": 100, "horizon": 2, "table_uncertainty": 0.05}
    problems = [
        load_problem(Model(np.stack([1 - p, p], -1)), **options, max_uses=x) for x in (None, 2)
    ]
    free, limited = (evaluate(x, make("optimal", x), method="exact").risk for x in problems)
    assert free == pytest.approx(limited)


def least_wrong_mass(masses, table, tests, readings, repeats):
    if not readings:
        return np.sort(masses)[:-1].sum()
    return min(
        sum(
            least_wrong_mass(
                masses * row, table, tests if repeats else tests - {u}, readings - 1, repeats
            )
            for row in table[:, u].T
        )
        for u in tests
    )


@pytest.mark.parametrize("max_uses", [1, None])
@pytest.mark.parametrize(("rare", "cap"), [(1, 5), (1e-7, None), (1e-20, 4)])
def test_it_is_exact_at_any_prior_and_under_a_cap_that_the_budget_never_reaches(
    rare, cap, max_uses
):
    table = np.random.default_rng(11).dirichlet([0.2, 0.2], size=(3, 7)).clip(1e-9)
    table /= table.sum(axis=2, keepdims=True)
    prior = np.array([1, rare, rare]) / (1 + 2 * rare)
    problem = load_problem(Model(table, prior, max_uses=max_uses), budget=3, horizon=cap)
    least = least_wrong_mass(prior, table, set(range(7)), 3, max_uses is None)
    assert least * (1 - 1e-5) < least_error(problem) <= least
    risk = evaluate(problem, DenseOptimal(problem), method="exact").risk
    assert risk == pytest.approx(least, rel=1e-6, abs=0)
