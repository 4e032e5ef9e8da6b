"""Draw the manual's learning curve: three seeds of the tutorial's recipe.

python scripts/manual/learning_curve.py
"""

from pathlib import Path

from stable_baselines3 import PPO

from aht_agents import ExperimentPolicy, SB3VecEnv, ScoreCallback, plot_learning_curves

PICTURE = Path(__file__).parents[2] / "docs" / "img" / "learning-curve.png"


def train(seed: int) -> ScoreCallback:
    envs = SB3VecEnv("AHT-FeedbackCoding-Easy-Dense-v0", 256, observation="experiments")
    scores = ScoreCallback(every=50_000)
    settings = {"n_steps": 32, "batch_size": 2048, "n_epochs": 2, "gamma": 1, "seed": seed}
    PPO(ExperimentPolicy, envs, 2e-3, **settings).learn(400_000, scores)
    return scores


if __name__ == "__main__":
    plot_learning_curves([train(seed) for seed in range(3)], PICTURE, overwrite=True)
