"""Scores and learning curves for a learner of any library."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import ScoreLog, make, plot_learning_curves
from aht_gym import InputError, evaluate


def test_it_keeps_the_best_and_draws_its_seeds():
    env = gym.make("AHT-TwoSensor-v2", horizon=30)
    problem = env.unwrapped.problem
    agents = [make("uniform", problem), make("das", problem), lambda x: np.zeros(len(x), int)]
    logs = [ScoreLog(env, 2_000, "mine") for _ in range(2)]
    for log in logs:
        improved = []
        for steps, agent in enumerate(agents):
            log.add(agent, 100 * steps)
            improved.append(log.improved)
        assert (improved, log.best) == ([True, True, False], 1)
    assert log.history[1]["error_db"] == pytest.approx(evaluate(env, agents[1]).error_db, abs=0.2)
    plot_learning_curves(logs, "curve.png")
    assert Path("curve.png").stat().st_size > 10_000
    with pytest.raises(InputError, match="must rise"):
        log.add(agents[0], 200)
