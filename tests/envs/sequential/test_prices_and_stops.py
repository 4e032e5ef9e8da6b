"""A step's cost is paid once, and `stop_at` declares the class that reached it."""

import gymnasium as gym
import pytest

import aht_agents
from aht_gym import Model, evaluate, load_problem, save_model


def test_the_cost_of_a_step_stays_apart_from_the_probes():
    one = load_problem("two-sensor", penalty=100, step_cost=10, costs=[1, 2])
    save_model(one, "one.json")
    assert one.costs == (11, 12)
    assert gym.make("AHT-Sequential-v0", model=one, probes=2).unwrapped.costs == (11, 12, 13)
    for source in (one, "one.json"):
        assert load_problem(source) == one
        assert load_problem(source, probes=2).costs == (11, 12, 13)
        assert load_problem(source, step_cost=10).costs == (11, 12)
        assert load_problem(source, step_cost=0).costs == (1, 2)
        assert load_problem(source, costs=[0, 5]).costs == (10, 15)


@pytest.mark.parametrize("spare_tests", [0, 1])
def test_stop_at_declares_the_same_after_the_last_test(spare_tests):
    useless = [[0.5, 0.5]] * spare_tests
    model = Model([[[0.9, 0.1], *useless], [[0.1, 0.9], *useless]], max_uses=1)
    problem = load_problem(model, penalty=[[0, 1], [50, 0]])
    result = evaluate(problem, aht_agents.make("info-gain", problem), stop_at=0.85)
    assert (result.error, result.mean_samples) == pytest.approx((0.1, 1))
