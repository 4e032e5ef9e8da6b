"""`experiments` and `counts`, against the formulas in the manual."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.special import rel_entr
from scipy.stats import entropy

from aht_gym import Model, Problem, SequentialProblem, evaluate
from support import normalised, small_problem

MODEL = Model(np.random.default_rng(5).dirichlet([2, 2, 2], (4, 5)), [0.4, 0.3, 0.2, 0.1])
LIMITED = MODEL.replace(classes={"a": [0, 2], "b": [1], "c": [3]}, max_uses=[1, 2, 1, 1, 3])
PROBLEMS = [
    Problem(MODEL, 6),
    Problem(LIMITED, 6, 0.4, None),
    SequentialProblem(MODEL, 50, costs=[1, 2, 1, 0.5, 1], horizon=8),
    SequentialProblem(LIMITED, budget=4, costs=[1, 0, 1, 2, 1]),
]


def env_id(problem):
    return "AHT-Sequential-v0" if problem.stops else "AHT-Custom-v2"


def information(weights, rows):
    return entropy(weights @ rows) - weights @ entropy(rows, axis=1)


def gains(table, belief, leader):
    """The first seven, of one experiment's table [M, Y]."""
    p = table[leader]
    others = np.delete(table, leader, axis=0)
    shares = normalised(np.delete(belief, leader))
    q = shares @ others
    odds = max(1 / belief[leader] - 1, 0.01)
    return [
        *(1 - normalised(shares**s) @ (others**s @ p ** (1 - s)) for s in (0.25, 0.5, 0.75)),
        rel_entr(p, q).sum(),
        1 - np.sqrt(p * q).sum(),
        information(shares, others),
        information(normalised(np.append(1, odds * shares)), np.vstack([p, others])),
    ]


@pytest.mark.parametrize("seed", range(6))
def test_the_rows_are_the_gains_as_shares_of_the_best(seed):
    problem = small_problem(seed, hypotheses=4, symmetric=seed % 2 == 1)
    table = problem.model.likelihoods
    env = gym.make("AHT-Custom-v2", model=problem, observation="experiments")
    env.reset(seed=seed)
    rows, _, _, _, info = env.step(0)
    belief = normalised(problem.model.prior * table[:, 0, info["outcome"]])
    leader = belief.argmax() if problem.symmetric else problem.target
    each = np.array([gains(table[:, u], belief, leader) for u in range(len(rows))])
    best = each.max(axis=0)
    best[5] += 1e-3 * best[3]
    np.testing.assert_allclose(rows[:, :7], each / best, atol=1e-4)
    np.testing.assert_allclose(rows[:, 8:15], -np.log(1.02 - each / best) / 4, atol=1e-3)
    log_odds = np.log(belief[leader] / (1 - belief[leader])) / 3
    expected = [0.5, 3**-0.5, log_odds / np.sqrt(1 + log_odds**2)]
    np.testing.assert_allclose(rows[:, [18, 19, 21]], [expected] * len(rows), atol=1e-5)


def test_counts_are_those_of_the_episode():
    env = gym.make("AHT-Custom-v2", model=MODEL, horizon=9, observation="counts")
    for seed in range(2):
        env.reset(seed=seed)
        counts = np.zeros((5, 3))
        for experiment in [0, 3, 3, 4, 3]:
            observation, _, _, _, info = env.step(experiment)
            counts[experiment, info["outcome"]] += 1
        excess = (counts - counts.mean(axis=1, keepdims=True)) / 3
        expected = [*excess.ravel(), *counts.sum(axis=1) / 9, 4 / 9]
        np.testing.assert_allclose(observation, expected, atol=1e-6)


@pytest.mark.parametrize("observation", ["experiments", "counts"])
@pytest.mark.parametrize("problem", PROBLEMS, ids=range(4))
def test_single_and_vector_envs_agree_and_stay_in_their_space(problem, observation):
    options = {"model": problem, "observation": observation, "preset": "train"}
    single = gym.make(env_id(problem), **options)
    check_env(single.unwrapped, skip_render_check=True)
    vector = gym.make_vec(env_id(problem), 3, **options)
    single.reset(seed=4)
    vector.reset(seed=4)
    ended = False
    while not ended:
        legal = vector.action_masks()
        seen, reward, ended, _, _ = single.step(legal[0].argmax())
        batch, rewards, *_ = vector.step(legal.argmax(axis=1))
        assert vector.observation_space.contains(batch)
        np.testing.assert_allclose(batch[0], seen, atol=1e-6)
        assert rewards[0] == pytest.approx(reward)
        if observation == "experiments" and not ended:
            assert (seen[:, 16] == vector.action_masks()[0]).all()


def test_a_policy_on_the_rows_scores_as_das_does():
    from aht_agents import make
    from aht_gym.strategies.paper import Adaptive

    problem = PROBLEMS[0]
    ours = evaluate(
        problem,
        lambda rows: rows[:, :, 1].argmax(axis=1),
        observation="experiments",
        method="exact",
    )
    assert ours.error_db == pytest.approx(evaluate(problem, Adaptive(problem, 0.5)).error_db)
    assert ours.error_db < evaluate(problem, make("uniform", problem)).error_db
