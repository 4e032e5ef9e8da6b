"""Draw the README's picture: one episode of DAS on four-sensor."""

from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import aht_agents

env = gym.make("aht_gym:AHT-FourSensor-v2", horizon=100)
problem = env.unwrapped.problem
agent = aht_agents.make("das", problem)
model = problem.model
observation, _ = env.reset(seed=0, options={"truth": 0})
beliefs = [observation[:3]]
readings = []
for step in range(1, problem.horizon + 1):
    action = int(agent.predict(observation)[0])
    observation, _, _, _, info = env.step(action)
    beliefs.append(observation[:3])
    readings.append((step, action, info["outcome"]))

figure = Figure(figsize=(8, 2.9), dpi=110, layout="constrained")
top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 3))
steps, sensors, outcomes = np.transpose(readings)
for outcome, fill in enumerate(("white", "black")):
    seen = outcomes == outcome
    top.scatter(
        steps[seen],
        sensors[seen],
        14,
        fill,
        edgecolors="black",
        linewidths=0.6,
        label=f"outcome {outcome}",
    )
top.set(yticks=range(4), yticklabels=model.experiments, ylim=(-0.6, 3.6), ylabel="Sensor")
for k, path in enumerate(np.transpose(beliefs)):
    bottom.plot(path, label=f"hypothesis {k}" + (" (true)" if k == 0 else ""))
bottom.set(xlabel="Step", ylabel="Posterior", xlim=(0, 101), ylim=(-0.03, 1.03))
decision = "inconclusive" if info["decision"] < 0 else f"hypothesis {info['decision']}"
top.set_title(f"The agent picks a sensor at each step. The decision: {decision}.", size=10)
for axes in (top, bottom):
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parents[2] / "docs" / "img" / "episode.png")
