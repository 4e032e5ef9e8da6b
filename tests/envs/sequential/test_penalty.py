"""With a `max_error`, the test that the reward pays best keeps to it."""

import gymnasium as gym
import numpy as np
import pytest

from aht_gym import Model, load_problem


def best_paid_error(problem, penalty):
    """Of the policy with the least risk, by walking the whole tree of single-use tests."""

    def walk(masses, unused):
        error = masses.sum() - masses.max()
        choices = [(penalty * error, error)]
        for u in unused:
            after = [walk(masses * x, unused - {u}) for x in problem.model.likelihoods[:, u].T]
            risk, error = np.sum(after, axis=0)
            choices.append((masses.sum() + risk, error))
        return min(choices)

    return walk(np.array(problem.model.prior), frozenset(range(problem.model.shape[1])))[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_penalty_is_about_the_least_that_keeps_to_the_goal(seed):
    random = np.random.default_rng(seed)
    fires = random.uniform(0.1, 0.35, (2, 5))
    fires[1] = 1 - fires[1]
    model = Model(np.stack([1 - fires, fires], axis=2), max_uses=1)
    goal = 1.3 * best_paid_error(load_problem(model, max_error=0.4), 1e9)
    problem = load_problem(model, max_error=goal)
    penalty = gym.make("AHT-Sequential-v0", model=problem).unwrapped.episodes.penalty
    assert best_paid_error(problem, penalty) <= goal < best_paid_error(problem, penalty / 1.15)
