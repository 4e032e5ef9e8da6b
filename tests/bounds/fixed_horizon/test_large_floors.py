"""The floors for the symmetric problem with many hypotheses, where brute force can still follow."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from aht_gym import Model, Problem, load_problem, theory
from aht_gym.bounds.fixed_horizon.occupancy.floor import occupancy_floor
from aht_gym.bounds.fixed_horizon.occupancy.proof import least_loss
from aht_gym.bounds.fixed_horizon.occupancy.splits import Prices, sides_of
from aht_gym.bounds.fixed_horizon.subsets import subset_problem
from aht_gym.bounds.fixed_horizon.two_phase import two_phase_floor
from support import best_symmetric_error, db

DB = 10 / np.log(10)


def split_model(random, hypotheses, outcomes=2, noise=0.05, even=False):
    """One random channel, over every way to split the hypotheses."""
    rows = random.dirichlet(np.full(outcomes, 4.0), 2) * noise * outcomes + np.eye(2, outcomes)
    sides = np.array(list(product((0, 1), repeat=hypotheses))[1:-1]).T
    prior = None if even else random.dirichlet(np.full(hypotheses, 20.0))
    return Model((rows / rows.sum(axis=1, keepdims=True))[sides], prior)


def least_loss_of_the_tree(model, horizon, threshold):
    """The least E min(1, c·w), by trying every experiment after every history."""
    joint = model.prior[None]
    for _ in range(horizon):
        joint = joint[..., None, None, :] * model.likelihoods.transpose(1, 2, 0)
    others = joint @ (1 - np.eye(len(model.prior)))
    losses = np.minimum(joint, threshold * others).sum(axis=-1)
    for _ in range(horizon):
        losses = losses.sum(axis=-1).min(axis=-1)
    return losses[0]


@pytest.mark.parametrize("seed", range(24))
def test_the_induction_holds_for_any_prices_on_any_grid(seed):
    """Prices of either sign, which do not even mirror each other."""
    random = np.random.default_rng(seed)
    model = split_model(random, 2 + seed % 3, 2 + seed % 2, noise=random.choice([0.02, 0.2]))
    sides, horizon, level = sides_of(model), 1 + seed // 8, random.uniform(0, 4)
    optimum, spacing = least_loss_of_the_tree(model, horizon, np.exp(level)), random.uniform(0.1, 1)
    shape = (2, horizon, len(sides.sizes), 2 * random.integers(1, 30) + 1)
    for scale in (0, 1e-3, 0.03, 1):
        prices = Prices(*random.normal(0, scale, shape), spacing)
        assert least_loss(sides, model.prior, level, prices) <= optimum


@pytest.mark.parametrize("seed", range(4))
def test_with_two_hypotheses_the_induction_is_exact(seed):
    model = split_model(np.random.default_rng(seed), 2, 3, noise=0.2)
    sides, optimum = sides_of(model), least_loss_of_the_tree(model, 5, np.exp(2))
    prices = Prices(*np.zeros((2, 5, len(sides.sizes), 1001)), 0.02)
    assert 0.9 * optimum < least_loss(sides, model.prior, 2.0, prices) <= optimum


def floor_of_the_tree(problem):
    """The best that the identity c·γ ≥ E min(1, c·w) − ε allows, and at most the optimum."""
    found = minimize_scalar(
        lambda x: (
            (problem.epsilon - least_loss_of_the_tree(problem.model, problem.horizon, np.exp(x)))
            / np.exp(x)
        ),
        bounds=(-2, 16),
        options={"xatol": 1e-4},
    )
    return db(-found.fun)


@pytest.mark.parametrize("seed", range(3))
def test_the_occupancy_floor_comes_close_to_the_optimum(seed):
    model = split_model(np.random.default_rng(seed), 2 + seed % 2, noise=0.03, even=seed < 2)
    problem = Problem(model, 3, 0.1, None)
    optimum = db(best_symmetric_error(problem))
    assert optimum - 3 < DB * occupancy_floor(problem, -optimum / DB + 3, 3e8)[0] <= optimum


@pytest.mark.parametrize(
    ("hypotheses", "horizon", "epsilon"), [(4, 3, 0.3), (4, 4, 0.25), (5, 3, 0.4)]
)
@pytest.mark.heavy
def test_and_with_more_hypotheses(hypotheses, horizon, epsilon):
    model = split_model(np.random.default_rng(horizon), hypotheses, noise=0.15, even=horizon < 4)
    problem = Problem(model, horizon, epsilon, None)
    best = floor_of_the_tree(problem)
    floor = DB * occupancy_floor(problem, -best / DB + 3, 3e8)[0]
    assert best - 3 < floor <= best


def noisy_labels(hypotheses, noise):
    """One experiment, whose outcome names the truth or, with probability `noise`, another."""
    return Model(np.where(np.eye(hypotheses), 1 - noise, noise / (hypotheses - 1))[:, None])


@pytest.mark.parametrize("seed", range(4))
def test_the_two_phase_floor_comes_close_to_the_optimum(seed):
    """It does where ψ ≥ 1 − ε can only just be had, as finding the truth is then all the work."""
    noise, horizon = np.random.default_rng(seed).uniform(0.15, 0.3), 3 + seed // 2 * 2
    model = noisy_labels(2 + seed % 2, noise)
    misses = 1 - likeliest_is_true(model, horizon)
    problem = Problem(model, horizon, 1.03 * misses, None)
    optimum = db(best_symmetric_error(problem))
    floor = DB * two_phase_floor(problem, -optimum / DB + 1, 1e7)
    assert optimum - (2 if model.shape[0] == 2 else 5) < floor <= optimum


def likeliest_is_true(model, horizon):
    joint = model.prior
    for _ in range(horizon):
        joint = joint[..., None, :] * model.likelihoods[:, 0].T
    return joint.max(axis=-1).sum()


@pytest.mark.parametrize("seed", range(4))
def test_the_floor_from_any_three_comes_close_to_the_optimum(seed):
    model = noisy_labels(4 + seed % 2, np.random.default_rng(seed).uniform(0.04, 0.1))
    problem = Problem(model, 3, 2 * (1 - likeliest_is_true(model, 3)), None)
    optimum, (small, log_factor) = db(best_symmetric_error(problem)), subset_problem(problem, 3)
    floor = theory.induction_floor(small, 0.02) + DB * log_factor
    assert optimum - 1 < floor <= optimum


def test_only_splits_in_two_have_an_occupancy_floor():
    assert sides_of(noisy_labels(3, 0.1)) is None
    assert sorted(sides_of(load_problem("coding-medium").model).sizes) == [1, 1, 4, 4, 7, 7]


@pytest.mark.heavy
def test_bounds_chooses_it_where_finding_the_truth_is_much_of_the_work():
    problem = load_problem("coding-medium")
    found = theory.bounds(problem, 5)
    assert found.best == "occupancy programme" and found.best_db == found.occupancy_db
    assert found.best_db > found.two_phase_db + 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rows", "horizon", "epsilon", "prior"),
    [
        ([[0.9, 0.1, 0.0], [0.2, 0.8, 0.0]], 3, 0.5, None),
        ([[1 - 1e-9, 1e-9], [0.3, 0.7]], 3, 0.3, None),
        ([[0.501, 0.499], [0.499, 0.501]], 2, 0.9, None),
        ([[0.9, 0.1], [0.1, 0.9]], 1, 0.7, [0.9, 0.05, 0.04, 0.0099, 0.0001]),
        ([[0.9, 0.1], [0.1, 0.9]], 3, 1e-9, None),
    ],
    ids=["an impossible outcome", "a rare one", "no signal", "an uneven prior", "infeasible"],
)
def test_the_occupancy_floor_holds_on_awkward_models(rows, horizon, epsilon, prior):
    sides = np.array([[0, 0, 1, 1, 1], [0, 1, 0, 1, 1], [0, 0, 0, 0, 1], [0, 0, 0, 0, 0]]).T
    problem = Problem(Model(np.array(rows)[sides], prior), horizon, epsilon, None)
    floor = DB * occupancy_floor(problem, 6.0, 1e8 * horizon)[0]
    assert floor <= db(best_symmetric_error(problem))
