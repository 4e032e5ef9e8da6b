"""Env specs, the trajectories that seeds gave, and Minari data sets."""

import gymnasium as gym
import numpy as np
import pytest

from support import recorded

FIXED_HORIZON = recorded(1, "envs")
SEQUENTIAL = recorded(2, "envs")
SPECS = recorded(3, "specs") | recorded(4, "specs")


@pytest.mark.parametrize(
    "env_id", [pytest.param(x, marks=[pytest.mark.heavy] * ("Hard" in x)) for x in FIXED_HORIZON]
)
def test_a_saved_env_spec_keeps_its_threshold_and_trajectory(env_id):
    spec = gym.envs.registration.EnvSpec.from_json(SPECS[env_id]["spec"])
    env, then = gym.make(spec), FIXED_HORIZON[env_id]
    env.reset(seed=7)
    infos = [env.step(t * 7 % env.action_space.n)[4] for t in range(len(then["outcomes"]))]
    assert "".join(str(info["outcome"]) for info in infos) == then["outcomes"]
    assert infos[-1] == pytest.approx(then["last"], rel=1e-9)
    assert env.unwrapped.threshold == pytest.approx(then["threshold"], rel=1e-9)


@pytest.mark.parametrize("then", SEQUENTIAL.values(), ids=SEQUENTIAL)
def test_a_sequential_env_keeps_its_entry_points_and_trajectory(then):
    env = gym.make(then["id"], **then["options"])
    assert env.spec.entry_point == "aht_gym.envs.sequential:SequentialTestingEnv"
    assert env.spec.vector_entry_point == "aht_gym.envs.sequential:SequentialTestingVectorEnv"
    env.reset(seed=7)
    count = env.unwrapped.problem.model.shape[1]
    steps = [
        env.step(t * 7 % count if t < 40 or then["options"] else count)
        for t in range(len(then["outcomes"]))
    ]
    assert [step[4]["outcome"] for step in steps] == then["outcomes"]
    assert sum(step[1] for step in steps) == pytest.approx(then["total"], rel=1e-9)
    assert steps[-1][4] == then["last"]
    assert steps[-1][0][-6:] == pytest.approx(then["observation"], rel=1e-5)


@pytest.mark.parametrize("env_id", SPECS)
def test_a_saved_env_spec_makes_the_same_env(env_id):
    then = SPECS[env_id]
    spec = gym.envs.registration.EnvSpec.from_json(then["spec"])
    env = gym.make(spec)
    env.reset(seed=7)
    experiments = env.unwrapped.problem.model.shape[1]
    steps = [env.step(t % experiments) for t in range(len(then["outcomes"]))]
    assert [step[4]["outcome"] for step in steps] == then["outcomes"]
    assert steps[-1][0].sum(dtype=float) == pytest.approx(then["observation_sum"], abs=1e-4)
    assert gym.make_vec(spec, 2).single_observation_space == env.observation_space


@pytest.mark.parametrize("then", recorded(5, "specs").values(), ids=recorded(5, "specs"))
def test_a_saved_env_spec_replays_a_whole_episode_with_its_rewards(then):
    env = gym.make(gym.envs.registration.EnvSpec.from_json(then["spec"]))
    env.reset(seed=7)
    experiments = env.unwrapped.problem.model.shape[1]
    steps = [env.step(t % experiments) for t in range(len(then["outcomes"]))]
    assert [step[4]["outcome"] for step in steps] == then["outcomes"]
    assert [step[1] for step in steps] == pytest.approx(then["rewards"], rel=1e-5, abs=1e-5)
    assert steps[-1][4]["decision"] == then["decision"]


@pytest.mark.parametrize(("env_id", "then"), recorded(4, "shaped").items())
def test_the_spec_of_an_older_id_keeps_its_shaped_reward(env_id, then):
    spec = gym.envs.registration.EnvSpec.from_json(SPECS[env_id]["spec"])
    options = {"horizon": 12, "preset": "train", "reward_scale": 1}
    env = gym.make(spec, **options)
    envs = gym.make_vec(spec, 1, **options)
    env.reset(seed=7)
    envs.reset(seed=7)
    assert [env.step(t % 4)[1] for t in range(12)] == pytest.approx(then, rel=1e-9)
    assert [envs.step([t % 4])[1][0] for t in range(12)] == pytest.approx(then, rel=1e-9)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("version", "name"),
    [(3, "two-sensor/das-v0"), (3, "two-sensor-sequential/ejs-v0"), (4, "two-sensor/das-v0")],
)
def test_a_minari_data_set_recovers_its_env(copy_of, monkeypatch, tmp_path, version, name):
    import minari

    copy_of(version)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    data = minari.load_dataset(f"aht/{name}")
    env = data.recover_environment()
    (notes,) = data.storage.get_episode_metadata([0])
    env.reset(seed=int(notes["seed"]))
    steps = [env.step(action) for action in data[0].actions]
    np.testing.assert_allclose([x[0] for x in steps], data[0].observations[1:], rtol=1e-6)
    np.testing.assert_allclose([x[1] for x in steps], data[0].rewards, rtol=1e-9)
