"""Each of these fails if a library changes something private that we rely on."""

import numpy as np
import pytest

from aht_gym._utils import upstream
from support import needs_training


@needs_training
@pytest.mark.parametrize("normalised", [False, True])
def test_a_saved_model_tells_what_it_was_trained_on(normalised):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from aht_agents import SB3VecEnv

    envs = SB3VecEnv("AHT-TwoSensor-v2", 2, horizon=3)
    envs = VecNormalize(envs) if normalised else envs
    PPO("MlpPolicy", envs, n_steps=4, batch_size=8, n_epochs=1).learn(8).save("model")
    model = PPO.load("model", force_reset=False)
    beliefs = upstream.last_observations(model)[:, :3]
    assert np.allclose(beliefs.sum(axis=1), 1) != normalised
    assert upstream.has_lost_its_vec_normalize(model) == normalised
