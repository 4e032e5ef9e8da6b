"""What released main offered, as recorded in tests/stored/released. Add to it; never edit it."""

import importlib
import inspect
import json
import pickle

import gymnasium as gym
import pytest
import typer

from aht_agents.cli import app
from aht_gym import load_problem
from support import ROOT, needs_training

STORED = ROOT / "tests" / "stored"
NAMES, FLAGS, ENVS = (
    json.loads((STORED / "released" / f"{name}.json").read_text())
    for name in ("names", "flags", "envs")
)


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_takes_its_arguments_in_their_order(name):
    package, attribute = name.split(":")
    if attribute in ("train", "SB3VecEnv"):
        pytest.importorskip("stable_baselines3")
    module = importlib.import_module(package)
    assert attribute in module.__all__
    value = getattr(module, attribute)
    now = inspect.signature(value).parameters if NAMES[name] else {}
    assert {parameter for parameter, _ in NAMES[name]} <= set(now)
    positional = [parameter for parameter, kind in NAMES[name] if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(FLAGS[command]) <= {flag for parameter in parameters for flag in parameter.opts}


@pytest.mark.parametrize("env_id", ENVS)
def test_an_env_keeps_its_entry_points_threshold_and_trajectory(env_id):
    env, then = gym.make(env_id), ENVS[env_id]
    assert env.spec.entry_point == "aht_gym.envs.single:HypothesisTestingEnv"
    assert env.spec.vector_entry_point == "aht_gym.envs.vector:HypothesisTestingVectorEnv"
    env.reset(seed=7)
    infos = [env.step(t * 7 % env.action_space.n)[4] for t in range(len(then["outcomes"]))]
    assert "".join(str(info["outcome"]) for info in infos) == then["outcomes"]
    assert infos[-1] == pytest.approx(then["last"], rel=1e-9)
    assert env.unwrapped.threshold == pytest.approx(then["threshold"], rel=1e-9)


def test_a_pickled_problem_and_its_model_open():
    problem = pickle.loads((STORED / "released" / "problem.pickle").read_bytes())
    assert problem == load_problem(STORED / "format-1" / "model.json")
    assert load_problem(problem.model, horizon=3).model.bins == {"heat": (20.5,)}


@needs_training
def test_a_checkpoint_finds_its_optimiser():
    from stable_baselines3 import PPO

    optimiser = type(PPO.load(STORED / "format-1" / "run" / "checkpoint.zip").policy.optimizer)
    assert f"{optimiser.__module__}.{optimiser.__name__}" == "aht_agents.learning.optimiser.Soap"
