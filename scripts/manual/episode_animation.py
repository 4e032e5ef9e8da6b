"""Draw the README's animation with the env's own renderer: one episode of DAS on anomaly-easy."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

import aht_agents

ANIMATION = Path(__file__).parents[2] / "docs" / "img" / "episode.gif"
COLOURS = 32
MILLISECONDS = 150  # for each step
LAST_MILLISECONDS = 3_000

env = gym.make("aht_gym:AHT-AnomalySearch-Easy-v2", render_mode="rgb_array")
agent = aht_agents.make("das", env.unwrapped.problem)
observation, _ = env.reset(seed=0, options={"truth": "none"})
frames = []
terminated = False
while not terminated:
    observation, _, terminated, _, _ = env.step(agent.predict(observation)[0])
    frames.append(Image.fromarray(env.render()))

palette = frames[-1].quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
durations = [MILLISECONDS] * len(rest) + [LAST_MILLISECONDS]
first.save(ANIMATION, save_all=True, append_images=rest, duration=durations, loop=0)
