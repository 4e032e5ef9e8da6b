"""The reward `loss` against `decision`, over every history of small models."""

import gymnasium as gym
import numpy as np
import pytest

from aht_gym import INCONCLUSIVE, InputError, Problem, perturbed_models
from support import model_with_zeros, normalised, small_problem

HORIZON = 3


def mean_returns(problem, seed):
    """Of each reward, under a policy that acts and decides at random, but alike in one history."""
    model = problem.model
    random = np.random.default_rng(seed)
    envs = {
        name: gym.make("AHT-Custom-v2", model=problem, reward=name, threshold=4.0).unwrapped
        for name in ("decision", "loss")
    }

    def walk(joint, left):
        if left:
            shares = random.dirichlet(np.ones(model.shape[1]))
            return sum(
                walk(joint * share * model.likelihoods[:, u, y], left - 1)
                for u, share in enumerate(shares)
                for y in range(model.shape[2])
                if (joint * model.likelihoods[:, u, y]).any()
            )
        masses = np.bincount(model.class_of, joint)
        truths = np.flatnonzero(masses)
        beliefs = np.log(normalised(masses) + 1e-300)[:, None].repeat(len(truths), axis=1)
        decisions = np.full(len(truths), random.choice([*problem.declarable, INCONCLUSIVE]))
        pay = [x.episodes.rewards.for_decision(beliefs, decisions, truths) for x in envs.values()]
        return np.array(pay) @ masses[truths]

    return walk(np.array(model.prior), HORIZON)


@pytest.mark.parametrize("target", [0, None])
@pytest.mark.parametrize("classes", [None, {"a": [0, 2], "b": [1], "c": [3]}])
@pytest.mark.parametrize("seed", range(3))
def test_the_means_differ_by_a_constant_whatever_the_policy(seed, classes, target):
    problem = Problem(model_with_zeros(seed, 4, classes=classes), HORIZON, 0.1, target)
    decision, loss = np.transpose([mean_returns(problem, policy) for policy in range(4)])
    assert np.ptp(decision) > 0.01
    assert np.ptp(decision - loss) < 1e-12
    if target is not None:
        prior = np.bincount(problem.model.class_of, problem.model.prior)
        assert decision[0] - loss[0] == pytest.approx(prior[target])


def last_step(problem, **options):
    envs = gym.make_vec("AHT-Custom-v2", 500, model=problem, threshold=0.3, **options)
    envs.reset(seed=0)
    return [envs.step(np.zeros(500, int)) for _ in range(problem.horizon)][-1]


def test_it_is_the_bayes_loss_of_the_decision():
    problem = small_problem(1, hypotheses=3)
    observations, rewards, _, _, info = last_step(problem)
    belief = observations[:, problem.target]
    prior = problem.model.prior[problem.target]
    cost = np.exp(0.3) * prior / (1 - prior)
    declared = info["decision"] != INCONCLUSIVE
    assert 0 < declared.mean() < 1
    np.testing.assert_allclose(rewards, -np.minimum(belief, cost * (1 - belief)), atol=1e-6)


def test_under_a_true_model_it_is_the_loss_that_was_incurred():
    problem = small_problem(1, hypotheses=3)
    truth = perturbed_models(problem.model, 0.05, 1)
    _, rewards, _, _, info = last_step(problem, true_model=truth)
    prior = problem.model.prior[problem.target]
    is_target = info["truth"] == problem.target
    wrong = np.exp(0.3) * prior / (1 - prior) * ~is_target
    np.testing.assert_allclose(
        rewards, -np.where(info["decision"] == INCONCLUSIVE, is_target, wrong)
    )
    with pytest.raises(InputError, match="gamed"):
        last_step(problem, true_model=truth, truth="target", decision="agent")
