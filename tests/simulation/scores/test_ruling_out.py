"""Tables with zeros: scores against brute force, and floors under the optimum."""

import itertools
import math

import numpy as np
import pytest

from aht_agents import make
from aht_agents.making import BASELINES, SEQUENTIAL_BASELINES
from aht_gym import InputError, Model, Problem, SequentialProblem, State, evaluate, theory
from aht_gym.bounds.fixed_horizon import error_floors
from aht_gym.bounds.sequential import risk_floors
from aht_gym.core.models.model import RULED_OUT
from support import best_symmetric_error, db, every_history, model_with_zeros, neyman_pearson

pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the cap|has no figure)")


def seeds(quick, every):
    return [pytest.param(k, marks=[pytest.mark.heavy] * (k >= quick)) for k in range(every)]


def state_at(belief, step):
    logs = np.log(belief, out=np.full(len(belief), RULED_OUT), where=belief > 0)
    return State.at(logs[:, None], step)


def sequential(seed, **aim):
    structure = {"max_uses": 1 + seed % 4 // 2} if seed % 2 else {}
    if seed % 3 == 0:
        structure["classes"] = {"a": [0, 3], "b": [1], "c": [2]}
    model = model_with_zeros(seed, 4, sure=seed % 5 == 0, **structure)
    costs = np.random.default_rng(seed).integers(1, 4, model.shape[1])
    horizon = min(2 + seed % 3, model.total_uses)
    return SequentialProblem(model, costs=costs, horizon=horizon, **aim)


def least_risk(problem):
    """By walking the whole tree, with limits, classes and a budget."""
    model = problem.model
    costs = np.array(problem.costs)

    def walk(masses, uses):
        risks = [(masses @ problem.losses[model.class_of]).min()]
        for u in range(len(costs) if uses.sum() < problem.horizon and masses.any() else 0):
            more = uses + (np.arange(len(costs)) == u)
            if more[u] <= model.use_limits[u] and more @ costs <= (problem.budget or math.inf):
                ahead = sum(walk(masses * column, more) for column in model.likelihoods[:, u].T)
                risks.append(ahead + (0 if problem.budget else costs[u] * masses.sum()))
        return min(risks)

    return walk(np.array(model.prior), np.zeros(len(costs), int))


@pytest.mark.parametrize("seed", seeds(4, 20))
@pytest.mark.parametrize("name", ["das", "chernoff", "ors", "info-gain", "ejs"])
def test_the_exact_error_is_neyman_and_pearsons(name, seed):
    problem = Problem(model_with_zeros(seed), 2 + seed % 3, 0.05 + 0.02 * (seed % 5))
    agent = make(name, problem)

    def probabilities_of(belief, step):
        choice = agent.policy.choose(state_at(belief, step))
        return np.eye(problem.model.shape[1])[choice[0]] if choice.ndim == 1 else choice[0]

    error = neyman_pearson(problem, every_history(problem, probabilities_of), 0)
    result = evaluate(problem, agent, method="exact")
    assert result.error == pytest.approx(error, rel=1e-9, abs=0)
    assert math.isfinite(result.threshold)


@pytest.mark.parametrize("seed", seeds(6, 30))
def test_optimal_and_its_floor_are_the_least_risk(seed):
    for aim in ({"penalty": 30}, {"budget": 4}):
        problem = sequential(seed, **aim)
        best = least_risk(problem)
        assert evaluate(problem, make("optimal", problem)).risk == pytest.approx(best, abs=1e-9)
        assert theory.bounds(problem).risk_floor == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_no_inexact_floor_is_above_the_optimum(seed, monkeypatch):
    model = model_with_zeros(seed, 2 + seed % 2, sure=seed % 5 == 0)
    stopping = [sequential(seed, penalty=30), SequentialProblem(model, 40, horizon=4)]
    least_error = least_risk(SequentialProblem(model, budget=4, horizon=4))
    stopping.append(SequentialProblem(model, max_error=least_error + 0.1, horizon=4))
    exact = [theory.bounds(problem).risk_floor for problem in stopping]
    targeted = Problem(model, 4, 0.02)
    symmetric = Problem(model, 3, 0.3, None)
    for module in (error_floors, risk_floors):
        monkeypatch.setattr(module, "gives_the_floor", lambda _: False)
    for problem, best in zip(stopping, exact, strict=True):
        assert risk_floors._find(problem, 1e6).risk_floor <= best + 1e-6
    best = evaluate(targeted, make("optimal", targeted)).error_db
    assert error_floors.error_bounds(targeted, 0.02).best_db <= best + 1e-6
    floor = error_floors.error_bounds(symmetric, 0.02).best_db
    assert 10 ** (floor / 10) <= best_symmetric_error(symmetric) + 1e-9


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.heavy
def test_every_baseline_plays_and_its_interval_covers(seed):
    model = sequential(seed, penalty=30).model
    problems = [Problem(model, 2, 0.2, target) for target in (0, None)]
    problems += [sequential(seed, penalty=30), sequential(seed, max_error=0.2)]
    covered = []
    for problem in problems:
        names = set(SEQUENTIAL_BASELINES if problem.stops else BASELINES)
        for name in sorted(names - {"planner", "rollout", "sprt", "dgf", "optimal"}):
            agent = make(name, problem)
            exact = evaluate(problem, agent, method="exact")
            own_seed = 100 * seed + len(covered)  # agents that play alike would miss together
            sampled = evaluate(problem, agent, 1000, own_seed, method="sampled")
            key = "risk" if problem.stops else "error_db"
            low, high = getattr(sampled, f"{key}_interval")
            assert not np.isnan([low, high, getattr(sampled, key), getattr(exact, key)]).any()
            covered.append(low - 1e-9 <= getattr(exact, key) <= high + 1e-9)
    assert np.mean(covered) > 0.8


@pytest.mark.heavy
@pytest.mark.parametrize("method", ["sampled", "plain"])
def test_intervals_cover_at_a_long_horizon(method):
    model = Model([[[0.6, 0.39, 0.01]], [[0.4, 0.6, 0]], [[0.7, 0.3, 0]]])
    problem = Problem(model, 60)
    agent = make("das", problem)
    exact = evaluate(problem, agent, method="exact").error_db
    ends = [evaluate(problem, agent, 2000, k, method=method).error_db_interval for k in range(100)]
    assert sum(low <= exact <= high for low, high in ends) >= 90


def test_an_acceptance_plan_that_allows_no_defect():
    problem = Problem(Model([[[1, 0]], [[0.95, 0.05]]]), 59)
    result = evaluate(problem, make("das", problem))
    assert (result.plain_psi, result.plain_error_db) == pytest.approx((1, db(0.95**59)))


@pytest.mark.parametrize("method", ["exact", "sampled", "plain"])
def test_an_error_of_exactly_zero(method):
    problem = Problem(Model([[[0.5, 0.5]], [[1, 0]]]), 10)
    result = evaluate(problem, make("das", problem), 2000, method=method)
    assert (result.error, result.resolved) == (0, True)
    assert result.minus(result).db == 0
    assert theory.bounds(problem).best_db == -math.inf


def test_the_papers_quantities_have_their_limits():
    model = Model([[[0.5, 0.5], [0.6, 0.4]], [[1, 0], [0.6, 0.4]], [[0.5, 0.5], [0.4, 0.6]]])
    assert theory.divergences(model, 0)[1].tolist() == [math.inf, 0]
    game = theory.solve_game(model, 0)
    assert (game.value, *game.beta) == pytest.approx((0.2 * math.log(1.5), 0, 0, 1))
    certain = Problem(Model(model.likelihoods[:2]), 10)
    assert theory.error_exponent(certain) == math.inf
    assert theory.weak_converse(certain) == -math.inf
    assert theory.strong_converse(certain) is None
    with pytest.raises(InputError, match="infinite"):
        theory.theory_thresholds(certain)


def test_twins_are_declared_together_and_keep_their_penalties():
    rows = [[0, 0], [1, 0], [1, 0], [0, 1], [0, 1]]
    model = Model(np.eye(2)[rows], [0.4, 0.1, 0.3, 0.1, 0.1], hypotheses=[*"abcde"])
    with pytest.warns(UserWarning, match="'b or c', nor 'd or e'"):
        problem = SequentialProblem(model, dict(zip("abcde", itertools.count(10, 10))))
    assert problem.model.labels == ("a", "b or c", "d or e")
    assert problem.losses[:, 0].tolist() == pytest.approx([0, 27.5, 45])
    assert Problem(model, target="a").model == model
