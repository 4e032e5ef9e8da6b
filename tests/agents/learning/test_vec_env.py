import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

from aht_agents import BASELINES, SB3VecEnv, make
from aht_gym import InputError, evaluate, load_problem
from support import env_options, option_id

ID = "AHT-FourSensor-v2"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", env_options(), ids=option_id)
def test_sb3s_checker_passes(options):
    check_env(gym.make(ID, horizon=6, threshold="balanced", **options))


@pytest.mark.parametrize("options", env_options()[::7], ids=option_id)
def test_it_is_sb3s_own_loop_over_single_envs(options):
    ours = SB3VecEnv(ID, 3, horizon=4, **options)
    theirs = make_vec_env(ID, 3, env_kwargs={"horizon": 4, **options})
    for env in (ours, theirs):
        env.seed(5)
        env.set_options([{}, {"truth": 0}, {}])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).integers(ours.action_space.n, size=(12, 3)):
        a, b = ours.step(actions), theirs.step(actions)
        for x, y in zip(a[:3], b[:3], strict=True):
            assert x.dtype == y.dtype
            np.testing.assert_allclose(x, y, atol=1e-7)
        for x, y in zip(a[3], b[3], strict=True):
            assert not x.pop("TimeLimit.truncated", False) and not y.pop("TimeLimit.truncated")
            if "episode" in y:
                np.testing.assert_array_equal(
                    x.pop("terminal_observation"), y.pop("terminal_observation")
                )
                assert x.pop("episode") | {"t": 0} == pytest.approx(
                    y.pop("episode") | {"t": 0}, abs=1e-6
                )
            assert x == pytest.approx(y)
        np.testing.assert_array_equal(
            ours.env_method("action_masks"), theirs.env_method("action_masks")
        )


@pytest.mark.parametrize("name", BASELINES)
def test_evaluate_policy_takes_a_baseline(name):
    env = SB3VecEnv("four-sensor", 500, horizon=20, reward="confidence", truth="target")
    env.seed(0)
    mean, _ = evaluate_policy(make(name, env.problem, seed=0), env, 2000)
    assert 0.2 < mean < 20 * 0.0561 + np.log(2)


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("observation", ["belief", "features"])
def test_evaluate_takes_a_stock_model_exactly_or_sampled(observation, deterministic):
    env = SB3VecEnv("two-sensor", 1, horizon=12, observation=observation)
    model = PPO("MlpPolicy", env, seed=0)
    exact, sampled = (
        evaluate(env.problem, model, 20_000, method=m, deterministic=deterministic)
        for m in ("auto", "sampled")
    )
    assert exact.method == "exact"
    assert sampled.error_db == pytest.approx(exact.error_db, abs=np.ptp(sampled.error_db_interval))
    with pytest.raises(InputError, match="another model"):
        evaluate(load_problem("four-sensor"), model)
