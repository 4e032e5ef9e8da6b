import gymnasium as gym
import numpy as np
import pytest

from aht_agents import BASELINES, make
from aht_gym import InputError, evaluate, load_problem


@pytest.mark.parametrize("name", BASELINES)
def test_predict_takes_one_observation_or_a_batch(name):
    env = gym.make_vec("AHT-FourSensor-v2", 7, horizon=5)
    agent = make(name, env.problem, seed=0)
    observations, _ = env.reset(seed=0)
    for _ in range(8):
        action, state = agent.predict(observations[0], None, None, True)
        assert (action.shape, state) == ((), None)
        assert env.single_action_space.contains(action)
        actions = agent.predict(observations)[0]
        assert env.action_space.contains(actions)
        observations = env.step(actions)[0]


def test_ors_draws_from_alpha_even_when_asked_to_be_deterministic():
    env = gym.make_vec("AHT-FourSensor-v2", 10_000)
    observations, _ = env.reset(seed=0)
    first, again = (
        make("ors", env.problem, seed=1).predict(observations, deterministic=True)[0]
        for _ in range(2)
    )
    assert np.bincount(first) == pytest.approx([0, 0, 5000, 5000], rel=0.04)
    assert (first == again).all()


@pytest.mark.parametrize("target", [0, None])
def test_a_baseline_can_declare_for_itself(target):
    decisions = {}
    for decision in ("rule", "agent"):
        env = gym.make_vec("AHT-TwoSensor-v2", 300, horizon=30, decision=decision, target=target)
        agent, (observations, info) = make("das", env.problem, decision=decision), env.reset(seed=0)
        while "decision" not in info:
            observations, _, _, _, info = env.step(agent.predict(observations)[0])
        decisions[decision] = info["decision"].tolist()
    assert decisions["rule"] == decisions["agent"]


def test_tuning_is_worth_seven_decibels_on_rare_alarm():
    problem = load_problem("rare-alarm", horizon=100)
    tuned, plain = (evaluate(problem, make(name, problem)) for name in ("das-tuned", "das"))
    assert tuned.minus(plain).db == pytest.approx(-7.5, abs=0.2)


def test_mistakes_are_named():
    problem = load_problem("two-sensor")
    with pytest.raises(InputError, match="Did you mean 'das-rs'"):
        make("das_rs", problem)
    with pytest.raises(InputError, match="does not exist"):
        make("runs/none", problem)
    with pytest.raises(InputError, match="length 7"):
        make("das", problem).predict(np.zeros(6))
