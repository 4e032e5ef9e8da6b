"""In P2 every hypothesis's miss has the same weight, however rare the hypothesis is."""

import gymnasium as gym
import numpy as np
import pytest

from aht_gym import INCONCLUSIVE, Model, Problem
from support import every_history, small_problem

EPISODES = 40_000


def play(problem, actions, **options):
    """The returns, the last `info` and the env. `actions` has a row for each step."""
    envs = gym.make_vec("AHT-Custom-v2", EPISODES, model=problem, **options)
    envs.reset(seed=0)
    steps = [envs.step(np.full(EPISODES, row)) for row in actions]
    return sum(step[1] for step in steps), steps[-1][4], envs


@pytest.mark.parametrize("reward", ["decision", "expected", "loss", "shaped"])
def test_the_mean_return_counts_every_miss_alike(reward):
    problem = small_problem(1, hypotheses=3, symmetric=True)
    problem = problem.with_model(Model(problem.model.likelihoods, [0.6, 0.3, 0.1]))
    prior, experiments = problem.model.prior, problem.model.shape[1]
    actions = np.random.default_rng(0).integers(experiments, size=(problem.horizon, EPISODES))
    returns, _, envs = play(problem, actions, reward=reward)

    # Each hypothesis adds ψ − e^θ·φ, and the rule declares it wherever that gains.
    histories = every_history(problem, lambda *_: [1 / experiments] * experiments)
    false = ((histories @ prior)[:, None] - histories * prior) / (1 - prior)
    expected = np.maximum(histories - np.exp(envs.threshold) * false, 0).sum(axis=0).mean()
    assert expected > 0.05
    if reward == "loss":
        expected -= 1
    if reward == "shaped":
        expected -= envs.episodes.rewards.potential(np.log(prior)[:, None], np.zeros(1, int))[0]
    assert returns.mean() == pytest.approx(expected, abs=4 * returns.std() / EPISODES**0.5)


def test_a_policy_that_gives_up_on_a_rare_hypothesis_earns_less():
    alarms = np.array([[0.2, 0.05], [0.8, 0.05], [0.5, 0.95]])
    model = Model(np.stack([1 - alarms, alarms], axis=2), [0.499, 0.499, 0.002])
    problem = Problem(model, 16, target=None)
    neglecting, info, _ = play(problem, [0] * 16)
    assert 2 not in info["decision"]
    checking, _, _ = play(problem, [1] * 5 + [0] * 11)
    assert checking.mean() > neglecting.mean() + 0.1


def test_with_an_even_prior_a_correct_declaration_earns_one():
    problem = small_problem(1, hypotheses=3, symmetric=True)
    problem = problem.with_model(Model(problem.model.likelihoods))
    returns, info, _ = play(problem, [0] * problem.horizon, reward="decision")
    correct = info["decision"] == info["truth"]
    assert correct.any()
    np.testing.assert_allclose(returns[correct], 1, rtol=1e-12)
    assert not returns[info["decision"] == INCONCLUSIVE].any()
