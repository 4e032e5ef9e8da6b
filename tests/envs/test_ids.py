"""What each id stands for."""

import gymnasium as gym
import numpy as np
import pytest

from aht_gym import InputError, catalog, load_problem, register_problem

IDS = [name for name in gym.registry if name.startswith("AHT-")]
pytestmark = pytest.mark.filterwarnings("ignore:.*out of date")


def test_every_env_but_the_text_one_has_a_dense_twin():
    plain = {x.rpartition("-v")[0] for x in IDS if "-Dense" not in x} - {"AHT-Text"}
    assert {f"{stem}-Dense-v0" for stem in plain} == {x for x in IDS if "-Dense" in x}


@pytest.mark.parametrize("name", catalog.ENTRIES)
def test_the_newest_id_pays_the_loss_at_a_balanced_threshold(name):
    entry = catalog.ENTRIES[name]
    options = gym.make(entry.env_id).unwrapped.episodes.options
    assert (options.reward, options.threshold) == ("loss", "balanced")
    assert (options.observation, options.truth) == ("belief", "prior")
    assert (entry.env_id.replace("-v2", "-v0") in IDS) != load_problem(name).symmetric


def test_older_ids_stay_as_they_are_and_a_withdrawn_one_names_the_newest():
    for env_id, threshold in (
        ("FourSensor-v0", "calibrated"),
        ("LocationSearch-Easy-v1", "balanced"),
    ):
        options = gym.make(f"AHT-{env_id}").unwrapped.episodes.options
        assert (options.reward, options.threshold) == ("decision", threshold)
    with pytest.raises(gym.error.DeprecatedEnv, match="AHT-Custom-v2"):
        gym.make("AHT-Custom-v0", model="two-sensor")


def random_rewards(env_id, **options):
    envs = gym.make_vec(env_id, 512, autoreset_mode="SameStep", **options)
    envs.reset(seed=5)
    envs.action_space.seed(5)
    return np.array([envs.step(envs.action_space.sample())[1] for _ in range(120)]), envs


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("AHT-FourSensor-Dense-v0", {"horizon": 30}),
        ("AHT-LocationSearch-Easy-Dense-v0", {}),
        ("AHT-Sequential-Dense-v0", {"model": "two-sensor", "penalty": 30}),
    ],
)
def test_the_dense_reward_is_the_shaped_one_with_a_deviation_of_4(env_id, options):
    scaled, envs = random_rewards(env_id, **options)
    plain, _ = random_rewards(env_id, reward_scale=1, **options)
    assert envs.reward == "shaped"
    np.testing.assert_allclose(scaled, envs.reward_scale * plain)
    assert scaled.std() == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("scale", [0, -1, "big", float("nan"), "auto"])
def test_a_scale_that_means_nothing_is_refused(scale):
    with pytest.raises(InputError, match="reward_scale"):
        gym.make("AHT-FourSensor-v2", reward_scale=scale)


def test_each_version_of_a_registered_id_has_a_twin_of_its_own(monkeypatch):
    monkeypatch.setattr(gym.envs.registration, "registry", dict(gym.registry))
    for name, source in enumerate(("two-sensor", "four-sensor")):
        monkeypatch.setitem(catalog.EVERY_ENTRY, f"plant-{name}", None)  # so that it is taken off
        register_problem(f"plant-{name}", source, env_id=f"MyPlant-v{name}")
    assert [gym.spec(f"MyPlant-Dense-v{k}").kwargs["model"] for k in (0, 1)] == [
        "plant-0",
        "plant-1",
    ]
