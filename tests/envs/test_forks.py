"""A fork knows only what the agent knows; and a run replays as CartPole's does."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from aht_gym import perturbed_models

OPTIONS = {"horizon": 12, "threshold": 1.0}


def rest_of(env, steps):
    return [env.step(k % 4) for k in range(steps)]


@pytest.mark.parametrize("wrong_table", [False, True])
def test_a_forks_truth_is_drawn_from_the_belief(wrong_table):
    model = gym.make("AHT-FourSensor-v2").unwrapped.model
    truth = perturbed_models(model, 0.05, 3) if wrong_table else None
    env = gym.make("AHT-FourSensor-v2", true_model=truth, **OPTIONS)
    env.reset(seed=3, options={"truth": 2})
    belief = rest_of(env, 11)[-1][0][:3]
    forks = 2_000
    truths = [env.unwrapped.fork(seed).step(0)[4]["truth"] for seed in range(forks)]
    shares = np.bincount(truths, minlength=3) / forks
    assert belief.max() < 0.9
    np.testing.assert_allclose(shares, belief, atol=4 * 0.5 / forks**0.5)


@pytest.mark.parametrize("observation", ["belief", "counts", "experiments"])
def test_a_fork_repeats_from_its_seed_and_leaves_the_env_alone(observation):
    env = gym.make("AHT-FourSensor-v2", observation=observation, **OPTIONS)
    env.reset(seed=0)
    rest_of(env, 2)
    untouched = copy.deepcopy(env)
    first, again, other = (repr(rest_of(env.unwrapped.fork(seed), 10)) for seed in (1, 1, 2))
    assert first == again != other
    assert repr(rest_of(env, 10)) == repr(rest_of(untouched, 10))


def test_a_fork_keeps_the_tests_that_are_used_up():
    envs = gym.make_vec("AHT-Cube-v0", 2)
    with pytest.raises(ResetNeeded):
        envs.fork(0)
    envs.reset(seed=0)
    envs.step(np.array([3, 5]))
    fork = envs.fork(0)
    fork.step(np.array([0, 0]))
    assert (~fork.action_masks()).sum(axis=1).tolist() == [2, 2]
    assert np.argwhere(~envs.action_masks()).tolist() == [[0, 3], [1, 5]]


def run(env, seed=None):
    return repr([(env.reset(seed=seed if k == 0 else None), rest_of(env, 12)) for k in range(3)])


def test_a_run_replays_from_the_seed_that_the_env_chose():
    env, other = (gym.make("AHT-FourSensor-v2", **OPTIONS) for _ in range(2))
    assert run(env) == run(other, env.np_random_seed)


def test_a_run_replays_from_a_restored_generator():
    env = gym.make("AHT-FourSensor-v2", **OPTIONS)
    run(env, 0)
    state = copy.deepcopy(env.np_random.bit_generator.state)
    first = run(env)
    later = run(env)
    env.np_random.bit_generator.state = state
    assert run(env) == first != later
