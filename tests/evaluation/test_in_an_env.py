"""An env with no wrappers is scored as its problem is, with what the env says of the agent."""

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, Model, evaluate, load_problem, perturbed_models
from aht_gym.observations.observers import OBSERVATIONS
from support import small_problem, small_sequential

pytestmark = pytest.mark.filterwarnings("ignore")


def reader(env, seed):
    """A policy whose every probability depends on all that it is shown."""
    inputs = np.prod(env.observation_space.shape)
    weights = np.random.default_rng(seed).normal(size=(inputs, env.action_space.n))

    def probabilities(seen):
        scores = np.exp(2 * np.tanh(seen.reshape(len(seen), -1).astype(float) @ weights))
        return scores / scores.sum(axis=1, keepdims=True)

    return probabilities


@pytest.mark.parametrize("seed", range(24))
def test_the_figures_are_those_of_the_problem(seed):
    random = np.random.default_rng(seed)
    stops = seed % 3 == 0
    problem = small_sequential(seed) if stops else small_problem(seed, symmetric=seed % 3 == 1)
    stated = {"observation": random.choice([x for x in OBSERVATIONS if x != "reading"]).item()}
    if random.random() < 0.4:
        stated["true_model"] = perturbed_models(problem.model, 0.03, 2)
    options = stated | {
        "model": problem,
        "reward": random.choice(["decision", *["expected"] * ("true_model" not in stated)]).item(),
        "info": random.choice(["usual", "constant"]).item(),
    }
    env_id = "AHT-Sequential-v0" if stops else "AHT-Custom-v2"
    single = gym.make(env_id, **options)
    env = [single, gym.make_vec(env_id, 3, **options), gym.make_vec(env_id, 2, "sync", **options)]
    method = random.choice(["auto", "sampled", "plain"]).item()
    for agent in (reader(single, seed), make("info-gain", problem)):
        in_env = evaluate(env[seed // 3 % 3], agent, 400, seed, method=method)
        bare = evaluate(problem, agent, 400, seed, method=method, **stated)
        assert repr(in_env.to_dict()) == repr(bare.to_dict())


@pytest.mark.parametrize("bound", [0.8, 0.99])
def test_the_envs_stop_is_the_one_that_is_scored(bound):
    """Wald's walk on a lattice, whose error and length are those of the gambler's ruin."""
    model = Model([[[0.7, 0.3]], [[0.3, 0.7]]])
    env = gym.make("AHT-Sequential-v0", model=model, penalty=100, horizon=400, threshold=bound)
    result = evaluate(env, lambda seen: np.zeros(len(seen), int), method="exact")
    lead = np.ceil(np.log(bound / (1 - bound)) / np.log(7 / 3))
    error = 1 / (1 + (7 / 3) ** lead)
    assert result.error_db == pytest.approx(10 * np.log10(error))
    assert result.mean_samples == pytest.approx(lead * (1 - 2 * error) / 0.4)


def test_an_observation_that_the_env_does_not_show_is_refused():
    env = gym.make("AHT-FourSensor-v2", horizon=5)
    with pytest.raises(InputError, match="observation='counts'"):
        evaluate(env, reader(env, 0), 100, observation="counts")
    env = gym.make("AHT-FourSensor-v2", horizon=5, observation="counts")
    assert evaluate(env, reader(env, 0), 100, observation="counts").observation == "counts"


def test_a_true_model_is_not_matched_by_a_position_that_fits_badly():
    names = {"hypotheses": ["safe", "leak"], "outcomes": ["alarm", "quiet"]}
    problem = load_problem(Model([[[0.2, 0.8]], [[0.6, 0.4]]], **names), horizon=20)
    das = make("das", problem)
    swapped = [[[0.8, 0.2]], [[0.4, 0.6]]]
    with pytest.raises(InputError, match=r"outcomes=\[...\]"):
        evaluate(problem, das, true_model=Model(swapped, hypotheses=names["hypotheses"]))
    named = Model(swapped, hypotheses=names["hypotheses"], outcomes=["quiet", "alarm"])
    assert evaluate(problem, das, true_model=named) == evaluate(
        problem, das, true_model=problem.model
    )


def test_an_impossible_reading_is_reported_and_counted():
    stated = Model([[[1, 0, 0], [1, 0, 0]], [[0, 1, 0], [0, 1, 0]]], outcomes=list("rgb"))
    for outcome in (1, 2):
        table = np.array(stated.likelihoods)
        table[0, 1] = np.eye(3)[outcome]
        options = {"penalty": 100, "horizon": 4, "observation": "counts"}
        true = Model(table, outcomes=list("rgb"))
        env = gym.make("AHT-Sequential-v0", model=stated, true_model=true, **options)
        env.reset(seed=0, options={"truth": 0})
        env.step(0)
        observation, *_, info = env.step(1)
        assert (info["outcome"], observation[7]) == (outcome, 0.25)
