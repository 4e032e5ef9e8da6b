"""Many models in one env: its speed, and how a policy trained on some does on others.

    python scripts/benchmarks/many_models.py speed    # half a minute
    python scripts/benchmarks/many_models.py unseen   # a few minutes; it resumes from build/

Times are of the processor, on one thread.
"""

import json
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

from aht_agents import compare
from aht_gym import Model, catalog
from aht_gym.simulation.results.mean_results import Mean, mean_of
from timing import report, stepper

FOLDER = Path("build", "many_models")
ENV_ID = "AHT-Custom-Dense-v0"
OPTIONS = {"horizon": 50, "observation": "experiments"}
TRAINING, UNSEEN = 0, 1  # the seeds of the two lists of models
SEEDS = range(3)
STEPS = 1_000_000
EPISODES = 20_000  # for each model
ROUNDS = 31


def speed() -> None:
    models = catalog.random_models(16)
    cases = {
        "dense, `experiments`": (ENV_ID, OPTIONS),
        "dense": (ENV_ID, {"horizon": 50}),
        "plain": ("AHT-Custom-v2", {"horizon": 50}),
        "sequential, dense": ("AHT-Sequential-Dense-v0", {"penalty": 1000}),
    }
    for name, (env_id, options) in cases.items():
        one = stepper(gym.make_vec(env_id, 1024, model=models[0], **options), 1024, 102, 8)
        many = stepper(gym.make_vec(env_id, 1024, models=models, **options), 1024, 102, 8)
        seconds = np.zeros((ROUNDS + 1, 2))
        for k, j in np.ndindex(seconds.shape):
            began = time.process_time()
            (one, many)[j]()
            seconds[k, j] = time.process_time() - began
        ratios = seconds[1:, 0] / seconds[1:, 1]  # the first round warms up
        report(f"1,024 envs over 16 models, against one model: {name}", ratios, "×", low=1 / 3)


def drawn_models(count: int, seed: int) -> list[Model]:
    """With 3 to 8 hypotheses, 3 to 10 experiments and 2 to 4 outcomes."""
    draws = np.random.RandomState(seed).randint([3, 3, 2, 0], [9, 11, 5, 2**31 - 1], (count, 4))
    return [catalog.random_model(*draw, spread=0.5) for draw in draws]


def trained(seed: int) -> object:
    import torch
    from stable_baselines3 import PPO

    from aht_agents import ExperimentPolicy, SB3VecEnv

    torch.set_num_threads(1)
    envs = SB3VecEnv(ENV_ID, 512, models=drawn_models(64, TRAINING), **OPTIONS)
    settings = {"n_steps": 32, "batch_size": 2048, "n_epochs": 2, "gamma": 0.95, "gae_lambda": 0.5}
    # The copies take the seeds after this one, so runs are spaced out to share no episodes.
    model = PPO(ExperimentPolicy, envs, learning_rate=3e-3, seed=1000 * seed, **settings)
    return model.learn(STEPS)


def row_of(name: str, env: gym.Env, seed: int | None = None) -> dict:
    """A baseline's, or with a `seed` that of a new run. It is kept, with each model's score."""
    path = FOLDER / f"{name}.json"
    if not path.exists():
        agent = name if seed is None else trained(seed)
        found = compare(env, {name: agent}, episodes=EPISODES, effort=0.01)
        row = found.results[0] | {"each": [x.results[0]["error_db"] for x in found.models]}
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(row))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


def unseen() -> None:
    env = gym.make(ENV_ID, models=drawn_models(20, UNSEEN), **OPTIONS)
    agents = {name: [row_of(name, env)] for name in ("das", "pretrained")}
    agents["PPO"] = [row_of(f"ppo-{seed}", env, seed) for seed in SEEDS]

    def errors(rows: list[dict]) -> np.ndarray:
        """Each model's, as a mean over the seeds."""
        return np.mean([row["each"] for row in rows], axis=0)

    def shown(mean: Mean) -> str:
        return f"{mean.value:.2f} ±{mean.high - mean.value:.2f}".replace("-", "−")

    print("| Agent | Mean error, dB | Minus DAS | The same, over the models | Models won |")
    print("| --- | --- | --- | --- | --- |")
    for name, rows in agents.items():
        gaps = errors(rows) - errors(agents["das"])
        means = (
            mean_of([(x["error_db"], x["error_db_interval"]) for x in rows], are_drawn=True),
            mean_of([(x["vs_das"]["db"], x["vs_das"]["interval"]) for x in rows], are_drawn=True),
            mean_of([(gap, (gap, gap)) for gap in gaps], are_drawn=True),
        )
        print(f"| {name} | {' | '.join(map(shown, means))} | {(gaps < 0).sum()} |")
    met = np.mean([row["vs_das"]["db"] for row in agents["PPO"]]) <= 0
    print(f"PPO's mean is to be no worse than DAS's: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    {x.__name__: x for x in (speed, unseen)}[sys.argv[1]]()
