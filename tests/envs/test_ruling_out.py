"""On tables with zeros, observations and rewards stay finite and inside their spaces."""

import gymnasium as gym
import numpy as np
import pytest

import aht_agents
from aht_gym import Problem, SequentialProblem, catalog, evaluate
from aht_gym.observations.observers import OBSERVATIONS, are_genuine
from support import model_with_zeros

NOISY = model_with_zeros(3, 4)
PROBLEMS = [
    Problem(NOISY, 5),
    Problem(NOISY.replace(classes={"a": [0, 3], "b": [1], "c": [2]}, max_uses=3), 5, target=None),
    Problem(catalog.noiseless_pools(2), 3, target=None),
    SequentialProblem(NOISY, 50, horizon=6),
    SequentialProblem(catalog.mastermind(2, 3), max_error=0, horizon=6),
]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:With decision")
@pytest.mark.parametrize("k", range(len(PROBLEMS)))
def test_every_observation_and_reward(k):
    problem = PROBLEMS[k]
    env_id = "AHT-Sequential-v0" if problem.stops else "AHT-Custom-v2"
    rewards = ["decision", "expected", "shaped", "shaped" if problem.stops else "confidence"]
    for turn, observation in enumerate([*OBSERVATIONS, "belief", "features"]):
        options = {"observation": observation, "reward": rewards[(turn + k) % 4]}
        options["decision"] = "agent" if turn >= 4 else "rule"
        envs = gym.make_vec(env_id, 50, model=problem, **options)
        envs.reset(seed=0)
        envs.action_space.seed(0)
        for _ in range(14):
            seen, paid, *_ = envs.step(envs.action_space.sample())
            assert envs.observation_space.contains(seen)
            assert are_genuine(problem, observation, seen)
            assert (np.abs(paid) <= 1e15).all()


def test_an_agent_reads_what_is_ruled_out_from_the_observation():
    env = gym.make("AHT-NoiselessPools-v0", render_mode="ansi")
    problem = env.unwrapped.problem
    agent = aht_agents.make("optimal", problem)
    cost = 0.0
    for truth, prior in enumerate(problem.model.prior):
        observation, _ = env.reset(seed=0, options={"truth": truth})
        ended = False
        while not ended:
            observation, _, ended, _, info = env.step(agent.predict(observation)[0])
        assert info["decision"] == truth
        cost += prior * info["cost"]
    assert cost == pytest.approx(evaluate(problem, agent).risk)
    assert "nan" not in env.render()
