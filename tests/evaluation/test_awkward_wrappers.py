"""Any wrapper gets a score, or a refusal with its cause."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor

from aht_gym import InputError, evaluate


def make():
    return gym.make("AHT-TwoSensor-v2", horizon=6, epsilon=0.2)


def first_sensor(seen):
    return np.zeros(len(seen), int)


class Endless(gym.Wrapper):
    def step(self, action):
        seen, reward, ended, _, info = self.env.step(action)
        return self.env.reset()[0] if ended else seen, reward, False, False, info


class Broken(gym.ObservationWrapper):
    def observation(self, observation):
        return observation["belief"]


def one_env_twice():
    env = wrappers.FrameStackObservation(make(), 2)
    return gym.vector.SyncVectorEnv([lambda: env] * 2)


def counted_from_one():
    return wrappers.TransformAction(make(), lambda a: a - 1, gym.spaces.Discrete(2, start=1))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Endless(make()), "A wrapper hides its end"),
        (lambda: Broken(make()), "`reset` failed while it was scored, with IndexError"),
        (one_env_twice, "one and the same object"),
        (counted_from_one, r"counted from 0.*start=1"),
    ],
)
def test_the_refusal_names_the_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(build(), first_sensor, episodes=50)


def test_a_monitor_that_forbids_early_resets_is_scored_and_left_as_it_was():
    env = Monitor(wrappers.FrameStackObservation(make(), 2), allow_early_resets=False)
    exact = evaluate(make(), first_sensor, method="exact").error_db
    low, high = evaluate(env, first_sensor, episodes=400).error_db_interval
    assert low < exact < high
    env.reset()
    with pytest.raises(RuntimeError, match="early"):
        env.reset()


def test_a_wrapper_of_the_reward_alone_is_not_played():
    class Doubled(gym.RewardWrapper):
        def reward(self, reward):
            return 2 * reward

    assert evaluate(Doubled(make()), first_sensor, method="exact").method == "exact"
