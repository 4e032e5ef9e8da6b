"""RL Zoo: train with our hyperparameter file, then score the model that it saved."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from stable_baselines3 import PPO

from aht_gym import evaluate, load_problem

command = (
    "-m rl_zoo3.train --algo ppo --env AHT-FourSensor-Dense-v0 --gym-packages aht_gym "
    "--env-kwargs horizon:20 --n-timesteps 40000 --log-folder zoo --seed 0 --device cpu --conf-file"
)
subprocess.run(
    [sys.executable, *shlex.split(command), Path(__file__).with_suffix(".yml")], check=True
)

newest = max(Path("zoo/ppo").glob("*/AHT-*.zip"), key=lambda path: path.stat().st_mtime)
result = evaluate(load_problem("four-sensor", horizon=20), PPO.load(newest), method="sampled")
print(f"error: {result.error_db:.2f} dB, within {np.round(result.error_db_interval, 2)}")
