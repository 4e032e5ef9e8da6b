"""The compiled dense rewards against their definitions, and the memory that a step takes."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from aht_gym import InputError, Model, Problem, SequentialProblem
from aht_gym.core import transitions
from aht_gym.core.bayes import sampling_table
from aht_gym.core.models.uncertain import UncertainModel
from aht_gym.core.streams import uniforms
from aht_gym.strategies.stopping_rules import first_order_cutoffs, rates

COUNT = 700  # more than one block of episodes, and no multiple of one
CLASSES = {"a": [0, 2], "b": [1], "c": [3, 4]}


def drawn(seed, outcomes, hypotheses=5, experiments=3, **structure):
    random = np.random.default_rng(seed)
    table = random.dirichlet(np.full(outcomes, 8.0), (hypotheses, experiments))
    return Model(table, random.dirichlet(np.full(hypotheses, 4.0)), **structure)


def third_step(envs):
    """The posteriors [M, n] before it, its experiments, and what it returned."""
    actions = np.random.default_rng(0).integers(3, size=(3, COUNT))
    envs.reset(seed=0)
    for row in actions[:2]:
        envs.step(row)
    masses = np.exp(envs.episodes.state.log_belief)
    return masses / masses.sum(axis=0), actions[2], envs.step(actions[2])


@pytest.mark.parametrize("outcomes", [2, 37])
@pytest.mark.parametrize("classes", [None, CLASSES])
def test_the_sequential_reward_is_the_mean_fall_in_the_cost_to_go(outcomes, classes):
    model = drawn(outcomes, outcomes, classes=classes)
    problem = SequentialProblem(model, 3000, costs=[1, 2, 0.5], horizon=50, inconclusive=1500)
    members = model.class_of == np.arange(len(model.labels))[:, None]

    def cost_to_go(masses):
        beliefs = members @ masses / masses.sum(axis=0)
        missing = first_order_cutoffs(problem)[:, None] - np.log(beliefs / (1 - beliefs))
        going_on = (beliefs * (missing.clip(min=0) + 1) / rates(problem)[:, None]).sum(axis=0)
        return np.minimum((problem.losses.T @ beliefs).min(axis=0), going_on)

    envs = gym.make_vec("AHT-Sequential-v0", COUNT, model=problem, reward="shaped", reward_scale=3)
    beliefs, actions, (_, rewards, *_) = third_step(envs)
    joints = (beliefs[:, :, None] * model.likelihoods[:, actions]).transpose(2, 0, 1)
    now = cost_to_go(beliefs)
    after = sum(joint.sum(axis=0) * cost_to_go(joint) for joint in joints)
    expected = 3 * (now - after - np.array(problem.costs)[actions])
    np.testing.assert_allclose(rewards, expected, atol=3 * now.max() * np.finfo(np.float32).eps)


@pytest.mark.parametrize(
    ("outcomes", "classes"), [(2, None), pytest.param(37, CLASSES, marks=pytest.mark.heavy)]
)
@pytest.mark.parametrize(("target", "truth"), [(0, "target"), (0, "prior"), (None, "prior")])
def test_the_shaped_reward_is_the_mean_rise_in_the_potential(outcomes, classes, target, truth):
    model = drawn(outcomes, outcomes, classes=classes)
    options = {"model": Problem(model, 5, 0.2, target), "reward": "shaped", "truth": truth}
    envs = gym.make_vec("AHT-Custom-v2", COUNT, **options)
    beliefs, actions, (_, rewards, *_) = third_step(envs)
    potential = envs.episodes.rewards.potential
    possible = beliefs * (model.class_of == 0)[:, None] if truth == "target" else beliefs
    expected = -potential(np.log(beliefs), np.full(COUNT, 2))
    for likelihoods in model.likelihoods[:, actions].transpose(2, 0, 1):
        chances = (possible * likelihoods).sum(axis=0) / possible.sum(axis=0)
        expected += chances * potential(np.log(beliefs * likelihoods), np.full(COUNT, 3))
    assert expected.std() > 1e-4
    np.testing.assert_allclose(rewards, expected, atol=1e-9)


@pytest.mark.parametrize("outcomes", [2, 3, 8, 59])
def test_an_outcome_is_the_number_of_edges_that_its_draw_reaches(outcomes):
    model = drawn(outcomes, outcomes)
    envs = gym.make_vec("AHT-Custom-v2", COUNT, model=model)
    envs.reset(seed=0, options={"truth": 1})
    draws = uniforms(envs.episodes.streams.copy())
    info = envs.step(np.full(COUNT, 2))[4]
    edges = sampling_table(model.likelihoods)[1, 2]
    np.testing.assert_array_equal(info["outcome"], (draws[:, None] >= edges).sum(axis=1))


SHORT = [("AHT-Custom-v2", {"horizon": 3}), ("AHT-Sequential-v0", {"budget": 3})]


@pytest.mark.parametrize(("env_id", "options"), SHORT)
def test_a_fitted_model_steps_alike_in_blocks_of_any_size(env_id, options, monkeypatch):
    def play():
        model = UncertainModel(drawn(0, 3), 0.1)
        envs = gym.make_vec(env_id, 50, model=model, reward="shaped", **options)
        envs.reset(seed=0)
        actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(9, 50))
        return [np.column_stack(envs.step(row)[:3]) for row in actions]

    whole = play()
    monkeypatch.setattr(transitions, "_TABLE_CELLS", 7 * 5 * 3)
    np.testing.assert_allclose(play(), whole, atol=1e-12)


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize(("env_id", "options"), SHORT)
def test_a_dense_step_keeps_no_table_for_each_env(env_id, options, fitted):
    count, hypotheses, outcomes = 4096, 12, 100
    model = drawn(0, outcomes, hypotheses)
    model = UncertainModel(model, 0.01) if fitted else model
    envs = gym.make_vec(env_id, count, model=model, reward="shaped", **options)
    envs.reset(seed=0)
    envs.step(np.zeros(count, int))
    envs.reset(seed=0)
    tracemalloc.start()
    envs.step(np.zeros(count, int))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * count * (hypotheses + outcomes)


@pytest.mark.parametrize("observation", ["counts", "experiments"])
def test_a_large_observation_counts_toward_the_limit(observation):
    model = drawn(0, 100, hypotheses=2, experiments=200)
    with pytest.raises(InputError, match="num_envs"):
        gym.make_vec("AHT-Custom-v2", 40_000, model=model, observation=observation)
