"""Single-use tests and classes, in combination with the fixed horizon, the learners and storage."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from aht_agents import make
from aht_gym import Model, Problem, catalog, evaluate, load_problem, theory
from support import needs_training

TABLE = np.random.default_rng(1).dirichlet([2, 2], (4, 5))
MODEL = Model(TABLE, classes={"a": [0, 1], "b": [2, 3]}, max_uses=1)


@pytest.mark.filterwarnings("ignore:.*Box observation space")
@pytest.mark.parametrize("name", catalog.names(single_use=True))
def test_the_built_in_envs_pass_gymnasiums_checker(name):
    options = {"model": name, "observation": "features", "reward": "shaped"}
    check_env(gym.make("AHT-Sequential-v0", **options).unwrapped, skip_render_check=True)


def test_an_agent_without_masks_still_does_each_test_once():
    env = gym.make("AHT-Custom-v2", model=MODEL, horizon=5, epsilon=0.3)
    env.reset(seed=0)
    steps = [env.step(2) for _ in range(5)]
    assert [step[0][8:13].sum() for step in steps] == [4, 3, 2, 1, 0]
    assert steps[-1][2]


@pytest.mark.parametrize("target", ["a", None])
def test_optimal_meets_the_floor_and_no_baseline_is_under_it(target):
    problem = Problem(MODEL, 3, 0.45, target)
    floor = theory.bounds(problem).best_db
    assert evaluate(problem, make("optimal", problem)).error_db == pytest.approx(floor, abs=1e-4)
    names = ("uniform", "das", "info-gain", "ec2", "fixed-order")
    results = [evaluate(problem, make(name, problem), method="exact") for name in names]
    errors = [result.error_db for result in results if result.feasible]
    assert errors
    assert min(errors) >= floor - 1e-6


@needs_training
@pytest.mark.heavy
def test_the_learner_comes_near_the_optimum_and_its_run_resumes(cli):
    from aht_agents import train

    problem = load_problem(MODEL, penalty=60, costs=[1, 3, 2, 1, 4])
    train(problem, "run", steps=80_000)
    assert train(problem, "run", steps=100_000, resume=True).steps_done >= 100_000
    risk, least = evaluate(problem, make("run", problem)).risk, theory.bounds(problem).risk_floor
    assert least * 0.999 < risk < least * 1.05
