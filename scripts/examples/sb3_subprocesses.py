"""Stable-Baselines3: spawned workers, VecNormalize, EvalCallback, save and load."""

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from aht_gym import evaluate

ENV = "aht_gym:AHT-FourSensor-Dense-v0"  # the prefix makes each worker import the package
OPTIONS = {"horizon": 20}

if __name__ == "__main__":
    spawn = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    envs = VecNormalize(make_vec_env(ENV, 2, seed=0, env_kwargs=OPTIONS, **spawn), gamma=1.0)
    checks = VecNormalize(make_vec_env(ENV, env_kwargs=OPTIONS), training=False)
    model = PPO("MlpPolicy", envs, gamma=1.0, n_steps=512, batch_size=256, seed=0)
    model.learn(10_000, EvalCallback(checks, eval_freq=2_000, best_model_save_path="sb3"))
    model.save("sb3/last")
    envs.save("sb3/normalisation.pkl")
    envs.close()

    model = PPO.load("sb3/last")
    scaling = VecNormalize.load("sb3/normalisation.pkl", make_vec_env(ENV, 64, env_kwargs=OPTIONS))
    result = evaluate(scaling, model, episodes=20_000)  # through the wrapper, as it was trained
    print(f"error: {result.error_db:.2f} dB, within {np.round(result.error_db_interval, 2)}")
