import gymnasium as gym
import numpy as np
import pytest

import aht_agents
from aht_gym import InputError, LiveTest, Model, Problem


@pytest.mark.parametrize("target", [0, None])
def test_a_live_test_follows_the_env(target):
    env = gym.make("AHT-FourSensor-v2", horizon=40, target=target, threshold="calibrated")
    problem, decisions = env.unwrapped.problem, set()
    agent = aht_agents.make("das", problem)
    assert LiveTest(problem, agent).threshold == env.unwrapped.threshold
    for seed in range(15):
        test = LiveTest(problem, agent, threshold=env.unwrapped.threshold)
        observation, _ = env.reset(seed=seed)
        while not test.done:
            assert test.next_experiment() == "ABCD"[agent.predict(observation)[0]]
            observation, _, _, _, info = env.step(test.next_experiment())
            test.record(info["outcome"])
            assert list(test.belief.values()) == pytest.approx(observation[:3], rel=1e-6)
        assert test.decision == info["decision"]
        decisions.add(test.decision)
    assert len(decisions) > 1


def gauge(**names):
    problem = Problem(Model([[[0.7, 0.2, 0.1]], [[0.1, 0.2, 0.7]]], **names), horizon=1)
    return LiveTest(problem, aht_agents.make("das", problem))


BINNED = {"outcomes": ["low", "mid", "high"], "bins": {"0": [1.5, 10]}}


@pytest.mark.parametrize(
    ("given", "outcome"),
    [
        (1, "low"),
        (1.5, "mid"),
        ("9,5", "mid"),
        (" 1e3 ", "high"),
        ("HIGH", "high"),
        (np.float32(2), "mid"),
    ],
)
def test_a_reading_falls_in_its_bin(given, outcome):
    assert gauge(**BINNED).record(given) == outcome


@pytest.mark.parametrize("given", ["hgih", "", "1,234", np.nan, "inf", None, True, [1]])
def test_a_typo_costs_no_step(given):
    test = gauge(**BINNED)
    with pytest.raises(InputError):
        test.record(given)
    assert test.steps == 0


def test_a_number_is_never_mistaken_for_an_index():
    with pytest.raises(InputError, match="index or a name"):
        gauge(outcomes=["1", "2", "3"]).record(1)
    with pytest.raises(InputError, match="Unknown outcome"):
        gauge(outcomes=["a", "b", "c"]).record("1")


def test_calls_out_of_order_are_refused():
    test = gauge()
    with pytest.raises(InputError, match="no decision yet"):
        _ = test.decision
    test.record(0)
    with pytest.raises(InputError, match="are done"):
        test.record(0)
