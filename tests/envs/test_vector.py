import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics
from scipy import stats

from aht_gym import InputError
from support import env_options, option_id, small_problem

ID = "AHT-FourSensor-v2"


def assert_same_info(ours, theirs):
    assert {key for key in theirs if key[0] != "_"} == {
        key for key in ours if key[0] != "_" and ours[f"_{key}"].any()
    }
    for key in (key for key in theirs if key[0] != "_"):
        mask = theirs[f"_{key}"]
        assert ours[f"_{key}"].tolist() == mask.tolist()
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            np.testing.assert_allclose(
                np.stack(ours[key][mask]), np.stack(theirs[key][mask]), atol=1e-12
            )


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("options", env_options()[::5], ids=option_id)
def test_the_native_env_is_gymnasiums_loop_over_single_envs(mode, options):
    native = gym.make_vec(ID, 5, horizon=4, autoreset_mode=mode, **options)
    looped = gym.make_vec(ID, 5, "sync", {"autoreset_mode": mode}, horizon=4, **options)
    assert native.metadata["autoreset_mode"] is mode
    np.testing.assert_array_equal(native.reset(seed=9)[0], looped.reset(seed=9)[0])
    native.action_space.seed(0)
    for step in range(17):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), looped.step(actions)
        for a, b in zip(ours[:4], theirs[:4], strict=True):
            assert a.dtype == b.dtype
            np.testing.assert_allclose(a, b, atol=1e-12)
        assert_same_info(ours[4], theirs[4])
        np.testing.assert_array_equal(native.action_masks(), looped.call("action_masks"))
        mask = ours[2] & (mode is AutoresetMode.DISABLED) | (
            np.arange(5) == step
        )  # puts them out of step
        if mask.any():
            np.testing.assert_array_equal(
                *(env.reset(options={"reset_mask": mask})[0] for env in (native, looped))
            )


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("observation", ["belief", "outcome"])
def test_arrays_handed_out_are_never_overwritten(mode, observation):
    env = gym.make_vec(ID, 3, horizon=3, autoreset_mode=mode, observation=observation)
    kept, snapshots = [], []
    for step in range(12):
        restart = step == 0 or (mode is AutoresetMode.DISABLED and step % 4 == 0)
        kept.append(env.reset(seed=step) if restart else env.step([0, 1, 2]))
        snapshots.append(repr(kept[-1]))
    assert list(map(repr, kept)) == snapshots


def test_truths_and_outcomes_follow_the_model():
    model = small_problem(4, hypotheses=3).model
    env = gym.make_vec("AHT-Custom-v2", 60_000, model=model, horizon=1)
    env.reset(seed=0)
    actions = np.arange(60_000) % model.shape[1]
    info = env.step(actions)[4]
    counts = np.zeros(model.shape)
    np.add.at(counts, (info["truth"], actions, info["outcome"]), 1)
    expected = model.prior[:, None, None] * model.likelihoods * 60_000 / model.shape[1]
    assert stats.chisquare(counts.ravel(), expected.ravel()).pvalue > 1e-4


def test_a_large_batch_is_the_same_as_a_small_one():
    large, small = (
        gym.make_vec(ID, 1000, observation="features"),
        gym.make_vec(ID, 3, observation="features"),
    )
    large.reset(seed=0), small.reset(seed=997)
    for action in (0, 3, 2):
        np.testing.assert_array_equal(
            large.step([action] * 1000)[0][-3:], small.step([action] * 3)[0]
        )


def test_bad_calls_are_refused_and_change_nothing():
    env = gym.make_vec(ID, 2, horizon=1, autoreset_mode="disabled")
    with pytest.raises(ResetNeeded):
        env.step([0, 0])
    env.reset(seed=0, options={"truth": [2, 1]})
    twin = pickle.loads(pickle.dumps(env))
    for actions, message in (
        ([0, 4], r"4 \(env 1\)"),
        ([0], "2 integers"),
        ([0.5, 1], "2 integers"),
    ):
        with pytest.raises(InputError, match=message):
            env.step(actions)
    step = env.step([1, 1])
    assert repr(step) == repr(twin.step(np.array([1, 1], dtype=np.int32)))
    assert step[4]["truth"].tolist() == [2, 1]
    with pytest.raises(ResetNeeded, match="disabled"):
        env.step([0, 0])
    with pytest.raises(InputError, match="limit"):
        gym.make_vec(ID, 10**10)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_gymnasiums_vector_wrappers(mode):
    env = NormalizeObservation(
        RecordEpisodeStatistics(gym.make_vec(ID, 2, mode, horizon=3, reward="confidence"))
    )
    env.reset(seed=0)
    for _ in range(7):
        observations, _, terminated, _, info = env.step(np.array([2, 3]))
    env.close()
    assert terminated.all()
    assert np.isfinite(observations).all()
    assert info["episode"]["l"].tolist() == [3, 3]
    assert info["episode"]["r"] == pytest.approx(info["confidence_gain"])


def test_a_spec_survives_json():
    model = {"format": 1, "experiments": {"probe": {"ok": [0.8, 0.2], "bad": [0.3, 0.7]}}}
    for env in (gym.make(ID, horizon=7, target=None), gym.make("AHT-Custom-v2", model=model)):
        assert (
            gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.problem
            == env.unwrapped.problem
        )
    vector = gym.make_vec(ID, 3, autoreset_mode="SameStep")
    again = gym.make_vec(EnvSpec.from_json(vector.spec.to_json()))
    assert (again.num_envs, again.metadata["autoreset_mode"]) == (3, AutoresetMode.SAME_STEP)


def test_call_reaches_each_copy():
    envs = gym.make_vec("AHT-FourSensor-v2", 3, render_mode="ansi", horizon=5)
    envs.reset(seed=0)
    assert envs.call("render") == envs.render()
    assert envs.get_attr("horizon") == (5, 5, 5)


@pytest.mark.parametrize("observation", ["belief", "features", "experiments", "counts", "outcome"])
@pytest.mark.parametrize("name", ["four-sensor-stop", "fault-diagnosis"])
def test_restart_is_a_masked_reset(name, observation):
    options = {"model": name, "observation": observation, "threshold": 0.7}
    quick, plain = (
        gym.make_vec("AHT-Sequential-v0", 16, autoreset_mode="Disabled", **options) for _ in "ab"
    )
    quick.reset(seed=0)
    plain.reset(seed=0)
    restarts = 0
    for actions in np.random.default_rng(0).integers(4, size=(30, 16)):
        observations, _, ended, _, _ = quick.step(actions)
        plain.step(actions)
        expected, _ = plain.reset(options={"reset_mask": ended})
        np.testing.assert_array_equal(quick.restart(ended, observations), expected)
        restarts += ended.sum()
    assert restarts > 16
