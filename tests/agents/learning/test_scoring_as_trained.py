import warnings
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from aht_agents import SB3VecEnv
from aht_gym import InputError, evaluate, load_problem

ID, PROBLEM = "aht_gym:AHT-FourSensor-v2", load_problem("four-sensor", horizon=8)


def envs(**options):
    return SB3VecEnv(ID, 16, **{"horizon": 8, "reward": "shaped"} | options)


def trained(env, kind=PPO):
    return kind("MlpPolicy", env, seed=0, **{"n_steps": 64} if kind is PPO else {}).learn(200)


def error(where, agent, **keywords):
    return evaluate(where, agent, 320, method="plain", **keywords).error_db


@pytest.mark.parametrize("kind", [PPO, DQN])
@pytest.mark.parametrize("observation", ["belief", "features"])
@pytest.mark.heavy
def test_a_normaliser_is_applied_or_its_absence_refused(kind, observation):
    env = VecNormalize(envs(observation=observation))
    model, seen = trained(env, kind), env.obs_rms.count
    by_hand = error(
        PROBLEM,
        lambda x: model.predict(env.normalize_obs(x), deterministic=True)[0],
        observation=observation,
    )
    assert error(PROBLEM, model) == by_hand
    model.save("model")
    loaded = kind.load("model")
    assert evaluate(env, loaded, 320).error_db == evaluate(env, model, 320).error_db
    assert error(env, loaded) == by_hand
    assert (env.obs_rms.count, env.training) == (seen, True)
    for where in (PROBLEM, envs(observation=observation)):
        with pytest.raises(InputError, match=r"evaluate\(env, agent, episodes\)"):
            error(where, loaded)
    model.learn(64, reset_num_timesteps=False)


@pytest.mark.heavy
def test_a_normaliser_of_rewards_alone_is_no_obstacle():
    model = trained(VecNormalize(envs(), norm_obs=False))
    model.save("model")
    with warnings.catch_warnings(action="error"):
        assert error(PROBLEM, PPO.load("model")) == error(PROBLEM, model)
    with pytest.raises(InputError, match="observation='belief'"):
        error(PROBLEM, PPO.load("model", envs()))


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (gym.wrappers.NormalizeObservation, "rescaled"),
        (lambda env: gym.wrappers.RescaleObservation(env, 0.0, 1.0), "normaliser or another"),
        (lambda env: gym.wrappers.TransformObservation(env, abs, None), "normaliser or another"),
        (lambda env: gym.wrappers.FrameStackObservation(env, 2), "stacked frames"),
    ],
)
@pytest.mark.heavy
def test_a_wrapped_observation_is_never_guessed(wrap, message):
    env = wrap(gym.make(ID, horizon=8))
    model = trained(env)
    with pytest.raises(InputError, match=message):
        evaluate(PROBLEM, model)
    assert evaluate(env, model, 10).episodes == 10


@pytest.mark.heavy
def test_stacked_frames_in_worker_processes_score_as_in_this_one():
    forked = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    workers = VecFrameStack(make_vec_env(ID, 2, env_kwargs={"horizon": 8}, **forked), 3)
    model = trained(VecFrameStack(envs(), 3))
    assert error(workers, model) == error(model.env, model)
    workers.close()


def test_a_torch_module_gives_logits_or_probabilities():
    torch.manual_seed(0)
    layer = torch.nn.Linear(7, 4)
    module = torch.nn.Sequential(layer, torch.nn.Dropout(0.9))
    weight, bias = (x.detach().numpy() for x in layer.parameters())
    env = gym.make("AHT-Custom-v2", model=PROBLEM)
    greedy = error(env, module, deterministic=True)
    assert greedy == error(env, lambda x: (x @ weight.T + bias).argmax(axis=1))
    assert module.training
    softened = torch.nn.Sequential(layer, torch.nn.Softmax(dim=1))
    drawn = [error(env, x, deterministic=False) for x in (module, softened)]
    assert drawn[0] == pytest.approx(drawn[1])
    assert error(env, softened) == error(env, module)
    with pytest.raises(InputError, match="observation="):
        error(PROBLEM, torch.nn.Linear(6, 4))


def test_a_zip_is_read_only_with_the_flag(cli):
    model = trained(envs())
    model.save("model.zip")
    line = "compare four-sensor --horizon 8 --agents model.zip --effort 0.01 --json"
    assert "--allow-pickle" in cli(line, code=2).err
    (row,) = cli(f"{line} --allow-pickle").json["results"]
    assert row["error_db"] == evaluate(PROBLEM, model).error_db
    chart = "flowchart four-sensor --horizon 4 --agent model.zip --json"
    assert "--allow-pickle" in cli(chart, code=2).err
    assert cli(f"{chart} --allow-pickle").json["agent"] == "model.zip"
    Path("model.zip").write_text("no zip")
    assert "Cannot load" in cli(f"{line} --allow-pickle", code=2).err
