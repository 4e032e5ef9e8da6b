"""What other pipelines expect of an env."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from aht_gym import InputError

ID = "AHT-FourSensor-v2"
MAKERS = [lambda **options: gym.make(ID, **options), lambda **o: gym.make_vec(ID, 1, **o)]


def test_actions_may_be_a_column():
    flat, column = (gym.make_vec(ID, 3) for _ in range(2))
    flat.reset(seed=0), column.reset(seed=0)
    assert repr(column.step(np.array([[3], [0], [2]]))) == repr(flat.step([3, 0, 2]))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("decision", ["rule", "agent"])
@pytest.mark.parametrize("limit", [2, 4, 5, 9])
def test_a_step_limit_acts_as_gymnasiums_time_limit(mode, decision, limit):
    options = {"horizon": 4, "decision": decision, "max_episode_steps": limit}
    native = gym.make_vec(ID, 2, autoreset_mode=mode, **options)
    looped = gym.vector.SyncVectorEnv([lambda: gym.make(ID, **options)] * 2, autoreset_mode=mode)
    native.reset(seed=3), looped.reset(seed=3)
    for step in range(14):
        ours, theirs = (env.step(np.array([step % 4, 1])) for env in (native, looped))
        for a, b in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(a, b, atol=1e-12)
        assert ("final_obs" in ours[4]) == ("final_obs" in theirs[4])
        if mode is AutoresetMode.DISABLED and (ours[2] | ours[3]).any():
            native.reset(), looped.reset()


@pytest.mark.parametrize("make", MAKERS)
def test_a_copy_with_a_new_generator_has_a_future_of_its_own(make):
    env = make()
    env.reset(seed=0)
    env.step([0])
    twins = [copy.deepcopy(env) for _ in range(4)]
    for twin, seed in zip(twins, (1, 1, 2), strict=False):
        twin.np_random = np.random.default_rng(seed)
    a, again, b, untouched, own = (
        repr([one.step([1])[4]["outcome"] for _ in range(60)]) for one in (*twins, env)
    )
    assert (a, untouched) == (again, own)
    assert len({a, b, own}) == 3


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("name", "value"),
    [("threshold", 1.0), ("horizon", 5), ("reward", "shaped"), ("render_mode", "ansi")],
)
def test_an_option_of_a_built_env_cannot_be_changed_in_silence(make, name, value):
    env = make(horizon=6)
    setattr(env, name, getattr(env, name))
    with pytest.raises(InputError, match=f"'{name}' cannot be set"):
        setattr(env, name, value)


def test_a_ruinous_cost_is_warned_of():
    with pytest.warns(UserWarning, match="reward='shaped'"):
        gym.make("AHT-TwoSensor-v2", horizon=500, decision="agent")
    with warnings.catch_warnings(action="error"):
        gym.make("AHT-TwoSensor-v2", horizon=100, decision="agent")
