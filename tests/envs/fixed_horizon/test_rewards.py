import gymnasium as gym
import numpy as np
import pytest

from support import every_history, small_problem

EPISODES = 100_000
THRESHOLD = (1.4, 1.9, 1.6)


def returns(problem, **options):
    """The returns of the uniform policy."""
    env = gym.make_vec(
        "AHT-Custom-v2",
        EPISODES,
        model=problem,
        threshold=THRESHOLD[: len(problem.declarable)],
        **options,
    )
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(
        problem.model.shape[1], size=(problem.horizon, EPISODES)
    )
    steps = [env.step(row) for row in actions]
    return sum(step[1] for step in steps), steps[-1][4], env


def lagrangian(problem):
    """Σ_i w_i ρ₁(i) (ψ(i) − e^θ φ(i)), from every history."""
    prior, experiments = problem.model.prior, problem.model.shape[1]
    joint = every_history(problem, lambda *_: [1 / experiments] * experiments) * prior
    costs = {
        i: np.exp(t) * prior[i] / (1 - prior[i])
        for i, t in zip(problem.declarable, THRESHOLD, strict=False)
    }
    return sum(
        (1 / (len(prior) * prior[i]) if problem.symmetric else 1)
        * np.maximum(joint[:, i] - cost * (joint.sum(axis=1) - joint[:, i]), 0).sum()
        for i, cost in costs.items()
    )


@pytest.mark.parametrize(
    ("reward", "symmetric", "truth"),
    [
        (reward, symmetric, "prior")
        for reward in ("decision", "expected", "shaped")
        for symmetric in (False, True)
    ]
    + [("expected", False, "target"), ("shaped", False, "target")],
)
def test_the_mean_return_is_the_lagrangian(reward, symmetric, truth):
    problem = small_problem(1, hypotheses=3, symmetric=symmetric)
    sample, _, env = returns(problem, reward=reward, truth=truth)
    expected = lagrangian(problem) / (
        problem.model.prior[problem.target] if truth == "target" else 1
    )
    assert expected > 0.05
    if reward == "shaped":
        expected -= env.episodes.rewards.potential(
            np.log(problem.model.prior)[:, None], np.zeros(1, int)
        )[0]
    assert sample.mean() == pytest.approx(expected, abs=4 * sample.std() / EPISODES**0.5)


def test_each_reward_is_less_noisy_than_the_last():
    problem = small_problem(1, hypotheses=3)
    spreads = [
        returns(problem, reward=reward)[0].std() for reward in ("decision", "expected", "shaped")
    ]
    assert spreads == sorted(spreads, reverse=True)


def test_the_confidence_reward_adds_up_to_the_gain():
    sample, info, _ = returns(small_problem(2), reward="confidence", truth="target")
    np.testing.assert_allclose(sample, info["confidence_gain"], atol=1e-12)


@pytest.mark.parametrize("target", [0, None])
@pytest.mark.parametrize("reward", ["expected", "shaped"])
def test_the_best_declaration_is_the_rules_and_earns_the_same(reward, target):
    def last_steps(decision, last):
        env = gym.make_vec(
            "AHT-TwoSensor-v2",
            200,
            horizon=12,
            reward=reward,
            decision=decision,
            target=target,
            threshold=0.9,
        )
        env.reset(seed=0)
        steps = [env.step([action] * 200) for action in [0, 1] * 6 + last]
        return sum(step[1] for step in steps), steps[-1][4]["decision"]

    by_rule, decisions = last_steps("rule", [])
    by_agent = np.array([last_steps("agent", [2 + k])[0] for k in range(4)])
    np.testing.assert_allclose(by_agent.max(axis=0), by_rule, atol=1e-9)
    np.testing.assert_allclose(by_agent[decisions, np.arange(200)], by_rule, atol=1e-9)
