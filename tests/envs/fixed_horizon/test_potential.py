"""The potential of the dense ids: its formula, and the guide that it gives one step ahead."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import expit, logsumexp

import aht_agents
from aht_gym import Problem, evaluate, load_problem
from aht_gym.observations.observers import read_belief
from support import model_with_zeros, small_problem


def rewards_of(problem, env_id="AHT-Custom-Dense-v0"):
    return gym.make(env_id, model=problem, preset="train").unwrapped.episodes.rewards


@pytest.mark.parametrize("seed", range(4))
def test_it_pools_the_margins_at_the_higher_temperature(seed):
    problem = small_problem(seed, horizon=6, hypotheses=4)
    potential = rewards_of(problem).potential
    random = np.random.default_rng(seed)
    logs = random.normal(0, 4, (4, 300))
    left = random.integers(7, size=300)
    level = logs[problem.target] + left * potential.drifts[0]
    margins = level - potential.rule.cutoffs[problem.target] - np.delete(logs, problem.target, 0)
    low, high = (np.sqrt(1 + left * potential.variance * x) for x in (1, 6))
    log_odds = logsumexp(-margins / high, axis=0) * high / low
    expected = np.where(left == 0, np.maximum(1 - np.exp(log_odds), 0), expit(-log_odds))
    np.testing.assert_allclose(potential(logs, 6 - left), expected, atol=1e-9)


@pytest.mark.parametrize("zeros", [False, True])
def test_the_dense_return_has_the_mean_of_the_plain_one_less_the_first_potential(zeros):
    problem = Problem(model_with_zeros(3, 4), 3, 0.3) if zeros else small_problem(1, hypotheses=3)
    actions = np.random.default_rng(0).integers(problem.model.shape[1], size=(4, 50_000))

    def returns(reward):
        options = {"model": problem, "reward": reward, "reward_scale": 1}
        envs = gym.make_vec("AHT-Custom-Dense-v0", 50_000, **options)
        envs.reset(seed=0)
        return sum(envs.step(row)[1] for row in actions[: problem.horizon])

    first = rewards_of(problem).potential(np.log(problem.model.prior)[:, None], np.zeros(1, int))
    differences = returns("expected") - returns("shaped")
    assert differences.mean() == pytest.approx(first[0], abs=4 * differences.std() / 50_000**0.5)


def test_taking_what_pays_most_now_comes_near_the_best_baseline():
    problem = load_problem("group-easy")

    def error_db(env_id):
        rewards = rewards_of(problem, env_id)

        def short_sighted(observations):
            state = read_belief(problem, observations)
            logs = state.log_belief
            pay = [
                rewards.potential.expected_gains(logs, state.steps, np.full(logs.shape[1], u), 1.0)
                for u in range(problem.model.shape[1])
            ]
            return np.argmax(pay, axis=0)

        return evaluate(problem, short_sighted, 1_000).error_db

    baseline = evaluate(problem, aht_agents.make("chernoff", problem), 4_000).error_db
    assert error_db("AHT-Custom-Dense-v0") < baseline + 1
