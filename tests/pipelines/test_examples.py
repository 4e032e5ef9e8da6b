"""Each example, against the real library. Each ends by printing its policy's error."""

import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import aht_gym
from support import ROOT, run_python

pytestmark = pytest.mark.heavy
EXAMPLES = ROOT / "scripts" / "examples"


def assert_beats_uniform(script):
    """The examples train briefly, on four-sensor at N = 20."""
    import aht_agents

    problem = aht_gym.load_problem("four-sensor", horizon=20)
    error = float(re.findall(r"error: (-?[\d.]+) dB", run_python(EXAMPLES / script))[-1])
    uniform = aht_gym.evaluate(problem, aht_agents.make("uniform", problem)).error_db
    assert aht_gym.theory.bounds(problem).best_db - 0.1 < error < uniform


@pytest.mark.parametrize("script", ["sb3_subprocesses.py", "rl_zoo.py", "torchrl_collector.py"])
def test_a_library_trains_and_is_scored(script):
    assert_beats_uniform(script)


def test_stock_maskable_ppo_learns_on_cube():
    """Five tests drawn at random leave an error of about 61%."""
    printed = run_python(EXAMPLES / "maskable_ppo.py", 150_000)
    assert float(re.findall(r"error: ([\d.]+)%", printed)[-1]) < 50


def test_gymnasium_wrappers_and_video():
    assert_beats_uniform("gymnasium_wrappers.py")
    (video,) = Path("videos").glob("*.mp4")
    assert video.stat().st_size > 5_000


def test_rllib(private_ray):
    assert_beats_uniform("rllib_ppo.py")


def test_torchrl_sees_the_same_episode():
    import torch
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv("AHT-FourSensor-v2", horizon=5, categorical_action_encoding=True)
    check_env_specs(env)
    env.set_seed(3)
    rollout = env.rollout(9, lambda td: td.set("action", torch.tensor(2)))
    assert rollout["next", "terminated"].flatten().tolist() == [False] * 4 + [True]
    assert not rollout["next", "truncated"].any()
    env.set_seed(3)
    again = env.rollout(9, lambda td: td.set("action", torch.tensor(2)))
    assert torch.equal(rollout["next", "observation"], again["next", "observation"])
    assert rollout["observation"].dtype == torch.float32
    np.testing.assert_array_equal(
        rollout["observation"][0], gym.make("AHT-FourSensor-v2").reset()[0]
    )


def test_ppo_on_counts_runs():
    error = float(
        re.findall(r"error: (-?[\d.]+) dB", run_python(EXAMPLES / "counts_ppo.py", 50_000))[-1]
    )
    assert aht_gym.theory.bounds(aht_gym.load_problem("anomaly-easy")).best_db < error < 0


def test_the_single_file_dqn_learns_and_draws_its_curve():
    import aht_agents

    printed = run_python(EXAMPLES / "dqn.py", "AHT-FeedbackCoding-Easy-Dense-v0", 30_000, 1)
    problem = aht_gym.load_problem("coding-easy")
    uniform = aht_gym.evaluate(problem, aht_agents.make("uniform", problem), 4_000).error_db
    assert float(re.findall(r"error: (-?[\d.]+) dB", printed)[-1]) < uniform - 3
    assert Path("dqn.png").stat().st_size > 5_000
