"""Episodes of unequal length, through each library. Gymnasium's own turn is in tests/core/envs."""

import numpy as np
import pytest

from aht_gym import evaluate, load_problem
from support import ROOT, run_python

pytestmark = pytest.mark.heavy
ENV = "aht_gym:AHT-Sequential-v0"
OPTIONS = {"model": "anomaly-easy", "penalty": 30, "horizon": 20, "reward": "expected"}
PROBLEM = load_problem("anomaly-easy", penalty=30, horizon=20)
GUESSING = 30 * (1 - PROBLEM.model.prior.max())


def test_stable_baselines_learns_to_read_before_it_declares():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from aht_agents import SB3VecEnv

    envs = VecNormalize(SB3VecEnv(ENV, 128, **OPTIONS), gamma=1.0)
    model = PPO("MlpPolicy", envs, 3e-3, 16, 1024, 4, gamma=1.0, ent_coef=0.02, seed=0)
    model.learn(150_000)
    direct, through = evaluate(PROBLEM, model, 2000), evaluate(envs, model, 2000)
    assert direct.risk_interval[1] < GUESSING
    assert through.risk == pytest.approx(direct.risk, abs=np.ptp(through.risk_interval) + 0.1)


def test_the_native_sb3_env_is_sb3s_own_over_single_envs():
    from stable_baselines3.common.env_util import make_vec_env

    from aht_agents import SB3VecEnv

    both = SB3VecEnv(ENV, 4, **OPTIONS), make_vec_env(ENV, 4, env_kwargs=OPTIONS)
    for envs in both:
        envs.seed(5)
        envs.reset()
    for actions in np.random.default_rng(0).integers(6, size=(40, 4)):
        ours, theirs = (envs.step(actions) for envs in both)
        for k in range(3):
            np.testing.assert_allclose(ours[k], theirs[k], rtol=1e-6)
        for k in np.flatnonzero(ours[2]):
            mine, wanted = ours[3][k], theirs[3][k]
            np.testing.assert_array_equal(*(x["terminal_observation"] for x in (mine, wanted)))
            assert mine["episode"]["l"] == wanted["episode"]["l"]
            assert mine["episode"]["r"] == pytest.approx(wanted["episode"]["r"], rel=1e-5)


def test_rl_zoo():
    from stable_baselines3 import PPO

    name = "AHT-Sequential-TwoSensor-v0"
    flags = f"--algo ppo --env {name} --gym-packages aht_gym -n 4000 -f zoo --device cpu -conf"
    run_python("-m", "rl_zoo3.train", *flags.split(), ROOT / "scripts/examples/rl_zoo.yml")
    result = evaluate(load_problem("two-sensor-stop"), PPO.load(f"zoo/ppo/{name}_1/{name}.zip"), 20)
    assert result.risk > 97


def test_torchrl():
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv(ENV, categorical_action_encoding=True, **OPTIONS)
    check_env_specs(env)
    env.set_seed(0)
    rollout = env.rollout(100, break_when_any_done=False)
    declared = rollout["action"].flatten() >= 4
    assert 0 < declared.sum() < 100
    assert rollout["next", "terminated"].flatten().tolist() == declared.tolist()


def test_rllib_on_the_sequential_env(private_ray):
    import ray
    from ray.rllib.algorithms.ppo import PPOConfig

    ray.init(address="local", num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1")
    try:
        config = PPOConfig().environment(ENV, env_config=OPTIONS).debugging(seed=0)
        config.env_runners(num_env_runners=0, num_envs_per_env_runner=8)
        algorithm = config.training(gamma=1.0, num_epochs=1, train_batch_size=1000).build_algo()
        seen = algorithm.train()["env_runners"]
        algorithm.stop()
    finally:
        ray.shutdown()
    assert seen["episode_len_min"] == 1 < seen["episode_len_max"]
    assert -30 - seen["episode_len_max"] < seen["episode_return_mean"] < -10
