"""What each id stands for."""

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, LiveTest, evaluate, load_problem, register_problem, theory
from aht_gym.catalog import entries, ids

IDS = [name for name in gym.registry if name.startswith("AHT-")]


def test_every_env_but_the_text_one_has_a_dense_twin():
    plain = {x.rpartition("-v")[0] for x in IDS if "-Dense" not in x} - {"AHT-Text"}
    assert {f"{stem}-Dense-v0" for stem in plain} == {x for x in IDS if "-Dense" in x}


@pytest.mark.parametrize("name", entries.ENTRIES)
def test_an_id_and_its_class_pay_the_loss_at_a_balanced_threshold(name):
    entry = entries.ENTRIES[name]
    options = gym.make(entry.env_id).unwrapped.episodes.options
    assert (options.reward, options.threshold) == ("loss", "balanced")
    assert (options.observation, options.truth) == ("belief", "prior")
    assert type(gym.make(entry.env_id).unwrapped)(name).episodes.options == options


@pytest.mark.parametrize("older", ["FourSensor-v0", "LocationSearch-Easy-v1", "Custom-v1"])
@pytest.mark.filterwarnings("ignore:.*is out of date")
def test_a_withdrawn_id_names_its_successor(older):
    with pytest.raises(gym.error.DeprecatedEnv, match=f"{older[:-1]}2"):
        gym.make(f"AHT-{older}")
    with pytest.raises(InputError, match=f"{older[:-1]}2"):
        load_problem(f"AHT-{older}")


def test_there_is_no_version_option():
    with pytest.raises(InputError, match="version"):
        gym.make("AHT-FourSensor-v2", version=2)


@pytest.mark.parametrize("name", ["four-sensor", "coding-easy", "cube", "faulty-processes"])
def test_an_id_names_its_problem(name):
    plain = entries.BUILT_IN[name].env_id
    for env_id in (plain, f"aht_gym:{plain}", plain[:-3], ids.dense_id(plain)):
        assert load_problem(env_id) == load_problem(name)
        assert load_problem(env_id, horizon=3) == load_problem(name, horizon=3)


@pytest.mark.parametrize("env_id", ["AHT-Custom-v2", "AHT-Text-v0", "CartPole-v1"])
def test_an_id_with_no_problem_is_refused(env_id):
    with pytest.raises(InputError, match="poses no named problem"):
        load_problem(env_id)


def test_commands_and_evaluate_take_an_id(cli, tmp_path):
    env_id = "AHT-TwoSensor-Dense-v0"
    by_name = cli("compare two-sensor --agents das --json").json["results"][0]["error_db"]
    assert cli(f"compare {env_id} --agents das --json").json["results"][0]["error_db"] == by_name
    das = make("das", env_id)
    assert LiveTest(env_id, das).problem == das.problem
    assert theory.bounds(env_id).best_db == pytest.approx(by_name, abs=0.01)
    assert evaluate(env_id, das).error_db == evaluate("two-sensor", das).error_db == by_name
    listed = cli("list").out
    assert all(x in listed for x in IDS if "-Dense" in x and gym.spec(x).kwargs.get("model"))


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
    monkeypatch.setattr(gym, "registry", dict(gym.registry))
    monkeypatch.setattr(gym.envs.registration, "registry", gym.registry)
    for name, source in enumerate(("two-sensor", "four-sensor")):
        monkeypatch.setitem(entries.EVERY_ENTRY, f"plant-{name}", None)  # so that it is taken off
        register_problem(f"plant-{name}", source, env_id=f"MyPlant-v{name}")
    assert [gym.spec(f"MyPlant-Dense-v{k}").kwargs["model"] for k in (0, 1)] == [
        "plant-0",
        "plant-1",
    ]
    with pytest.raises(InputError, match="MyPlant-v0 poses 'plant-0'"):
        register_problem("plant-0", "four-sensor", env_id="MyPlant-v2")
    with pytest.raises(InputError, match="looks like"):
        register_problem("plant-2", "four-sensor", env_id="My Plant-v0")
    assert load_problem("MyPlant-v0") == load_problem("two-sensor")
    assert "plant-2" not in entries.EVERY_ENTRY
