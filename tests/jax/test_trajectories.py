"""The trajectories that keys gave in a release."""

import gymnasium as gym
import jax
import pytest
from gymnasium.envs.registration import EnvSpec

import aht_gym.jax
from support import recorded

pytestmark = pytest.mark.heavy
THEN = recorded(3, "jax")


@pytest.mark.filterwarnings("ignore:.*AHT-FourSensor-v0 is out of date")
@pytest.mark.parametrize("env_id", THEN)
def test_an_env_keeps_its_trajectory(env_id, monkeypatch):
    then = THEN[env_id]
    if env_id not in gym.registry:  # a withdrawn id lives on in its stored spec
        spec = EnvSpec.from_json(recorded(3, "specs")[env_id]["spec"])
        monkeypatch.setitem(gym.registry, env_id, spec)
    env, params = aht_gym.jax.make(env_id, **then["options"])
    _, state = env.reset(jax.random.key(7), params)
    for t, outcome in enumerate(then["outcomes"]):
        observation, state, reward, _, _, info = env.step(jax.random.key(t), state, t % 4, params)
        assert info["outcome"] == outcome
        assert reward == pytest.approx(then["rewards"][t], rel=1e-3)
    assert observation.tolist() == pytest.approx(then["observation"], rel=1e-4)
    assert set(then["info"]) <= set(info)
