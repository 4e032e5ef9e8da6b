"""RLlib: PPO on a private Ray of this machine.

By default a new Ray listens on the machine's network address, and asks a cloud metadata address
where it runs, even with its statistics off. The first lines prevent both. Ray reads these settings
when it is imported, so they come before that.
"""

import os
import secrets
import tempfile
from pathlib import Path

home = tempfile.TemporaryDirectory()  # Ray looks for its provider in the home folder
Path(home.name, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
os.environ.update(
    HOME=home.name,
    USERPROFILE=home.name,
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # or it swaps 127.0.0.1 for the network's address
    RAY_USAGE_STATS_ENABLED="0",
    RAY_AUTH_MODE="token",
    RAY_AUTH_TOKEN=secrets.token_hex(32),
)

# ruff: noqa: E402
import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

from aht_gym import evaluate, load_problem

ray.init(address="local", num_cpus=2, include_dashboard=False, _node_ip_address="127.0.0.1")
algorithm = (
    PPOConfig()
    .environment("aht_gym:AHT-FourSensor-Dense-v0", env_config={"horizon": 20})
    .env_runners(num_env_runners=1, num_envs_per_env_runner=16)
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[32, 32]))
    .training(gamma=1.0, lambda_=0.5, lr=3e-3, num_epochs=4, minibatch_size=500)
    .debugging(seed=0)
    .build_algo()
)
for _ in range(6):
    algorithm.train()
module = algorithm.get_module()
algorithm.stop()
ray.shutdown()


def policy(observations: np.ndarray) -> torch.Tensor:
    outputs = module.forward_inference({"obs": torch.from_numpy(observations)})
    return outputs["action_dist_inputs"].argmax(1)


result = evaluate(load_problem("four-sensor", horizon=20), policy, observation="features")
print(f"error: {result.error_db:.2f} dB, within {np.round(result.error_db_interval, 2)}")
