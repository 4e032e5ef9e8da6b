"""Gymnasium: the three ways to vectorise, its vector wrappers, a spec as JSON, and a video."""

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import RecordVideo, vector

import aht_agents
from aht_gym import evaluate

ENV = "AHT-FourSensor-v2"

if __name__ == "__main__":
    for mode in ("vector_entry_point", "sync", "async"):
        envs = gym.make_vec(ENV, 2, mode, horizon=20, reward="confidence")
        envs = vector.NormalizeObservation(vector.RecordEpisodeStatistics(envs))
        envs.reset(seed=0)
        for _ in range(20):
            *_, info = envs.step(np.array([2, 3]))
        print(mode, "returns:", info["episode"]["r"])  # the same in all three
        envs.close()

    saved = gym.make(ENV, horizon=20, render_mode="rgb_array").spec.to_json()
    env = RecordVideo(gym.make(EnvSpec.from_json(saved)), "videos")
    problem = env.unwrapped.problem
    agent = aht_agents.make("das", problem)
    observation, _ = env.reset(seed=0)
    ended = False
    while not ended:
        observation, _, ended, _, _ = env.step(agent.predict(observation)[0])
    env.close()

    result = evaluate(problem, agent, method="sampled")
    print(f"error: {result.error_db:.2f} dB, within {np.round(result.error_db_interval, 2)}")
