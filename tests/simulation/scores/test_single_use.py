"""Limited uses, classes, uneven losses and budgets, against brute force and known values."""

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, Model, Problem, evaluate, load_problem, save_model
from aht_gym.bounds.sequential.cost_partitioning import partition_floor
from aht_gym.theory import bounds
from support import least_risk, small_sequential

POSITIVE = np.array(
    [
        [0.05, 0.10, 0.30, 0.02, 0.20],
        [0.10, 0.60, 0.35, 0.05, 0.25],
        [0.80, 0.20, 0.70, 0.90, 0.30],
        [0.15, 0.70, 0.40, 0.85, 0.90],
    ]
)
CLASSES, COSTS = {"sound": [0, 1], "faulty": [2, 3]}, [1, 2, 1, 8, 3]
PUMP = Model(
    np.stack([1 - POSITIVE, POSITIVE], 2), [0.6, 0.2, 0.12, 0.08], classes=CLASSES, max_uses=1
)
BASELINES = ["uniform", "info-gain", "info-gain-hypothesis", "ec2", "rollout", "fixed-order"]


def random_problem(seed):
    random = np.random.default_rng(seed)
    table, costs = random.dirichlet([1.5, 1.5], (4, 3)), random.integers([0, 0, 1], 4) * 1.0
    classes = {"a": [0, 3], "b": [1], "c": [2]}
    model = Model(
        table,
        random.dirichlet([4] * 4),
        classes=classes,
        max_uses=random.integers(1, 3, 3).tolist(),
    )
    losses = {x: {y: random.uniform(10, 90) for y in "abc" if y != x} for x in "abc"}
    aims = [
        {"penalty": 60},
        {"penalty": losses},
        {"budget": costs.max() + 1},
        {"penalty": 50, "inconclusive": 14},
    ]
    return load_problem(model, costs=costs, **aims[seed % 4]), aims[seed % 4]


def brute_force(problem, aim):
    model, penalty = problem.model, aim.get("penalty", 1)
    losses = np.array(
        [
            [
                0 if x == y else penalty[x][y] if isinstance(penalty, dict) else penalty
                for y in "abc"
            ]
            for x in "abca"
        ]
    )

    def walk(masses, left, budget):
        risks = [*(masses @ losses), aim.get("inconclusive", np.inf) * masses.sum()]
        for u, cost in enumerate(problem.costs):
            if left[u] and cost <= budget:
                rest = left - np.eye(3, dtype=int)[u], budget - cost
                paid = 0 if "budget" in aim else cost * masses.sum()
                risks.append(paid + sum(walk(masses * x, *rest) for x in model.likelihoods[:, u].T))
        return min(risks)

    return walk(model.prior, np.array(model.max_uses), aim.get("budget", np.inf))


@pytest.mark.parametrize(
    ("aim", "least"),
    [
        ({"penalty": 100}, 11.7122),
        ({"penalty": {"faulty": 500, "sound": 50}}, 17.556),
        ({"budget": 4}, 0.142),
        ({"budget": 10}, 0.046),
        ({"budget": 15}, 0.0431686),
    ],
)
def test_the_pump_through_a_model_file(aim, least):
    save_model(load_problem(PUMP, costs=COSTS, **aim), "pump.json")
    problem = load_problem("pump.json")
    assert evaluate(problem, make("optimal", problem)).risk == pytest.approx(least, rel=5e-6)
    assert bounds(problem).risk_floor == pytest.approx(least, rel=5e-6)


@pytest.mark.parametrize("seed", range(8))
def test_optimal_is_the_brute_force_optimum_and_no_baseline_beats_it(seed):
    problem, aim = random_problem(seed)
    least = brute_force(problem, aim)
    assert evaluate(problem, make("optimal", problem)).risk == pytest.approx(least, rel=1e-7)
    name = BASELINES[seed % len(BASELINES)]
    assert evaluate(problem, make(name, problem), method="exact").risk >= least * (1 - 1e-9)
    assert partition_floor(problem, 1e6) <= least


@pytest.mark.parametrize("seed", range(8))
def test_cost_partitioning_is_under_the_least_risk(seed):
    problem = small_sequential(seed, hypotheses=3 + seed % 2)
    assert 0.3 * least_risk(problem) < partition_floor(problem, 1e7) <= least_risk(problem)


@pytest.mark.parametrize("reward", ["decision", "expected", "shaped"])
def test_the_envs_return_is_minus_the_exact_risk(reward):
    problem = load_problem(PUMP, costs=COSTS, penalty={"faulty": 500, "sound": 50})
    agent, envs = (
        make("optimal", problem),
        gym.make_vec("AHT-Sequential-v0", 2500, model=problem, reward=reward),
    )
    observations, totals, running = envs.reset(seed=0)[0], np.zeros(2500), np.ones(2500, bool)
    while running.any():
        observations, rewards, ended, _, _ = envs.step(agent.predict(observations)[0])
        totals += rewards * running
        running &= ~ended
    offset = 40 * (reward == "shaped")  # the potential at the start: declaring a fault at once
    assert offset - totals.mean() == pytest.approx(17.556, abs=4 * totals.std() / 50)


def test_a_used_test_is_masked_and_asking_again_ends_the_episode():
    env = gym.make("AHT-Sequential-v0", model=PUMP, costs=COSTS, penalty=100, reward="expected")
    env.reset(seed=0)
    observation = env.step(3)[0]
    assert env.unwrapped.action_masks()[:5].tolist() == [True, True, True, False, True]
    assert observation[8:13].tolist() == [1, 1, 1, 0, 1]
    _, reward, ended, _, info = env.step(3)
    assert ended
    assert info["samples"] == 1
    assert reward == pytest.approx(
        -100 * min(observation[:2].sum(), observation[2:4].sum()), rel=1e-5
    )


def test_with_a_class_as_the_target_sampled_intervals_cover_the_exact_error():
    problem = Problem(PUMP.replace(max_uses=3), 8, 0.1, "faulty")
    agent = make("info-gain", problem)
    exact = evaluate(problem, agent, method="exact").error_db
    ends = [
        evaluate(problem, agent, 4000, seed, method="sampled").error_db_interval
        for seed in range(40)
    ]
    assert sum(low <= exact <= high for low, high in ends) >= 34


@pytest.mark.parametrize(
    ("name", "budget", "error", "slack"),
    [("cube-clean", 5, 0.051, 0.005), ("cube", 10, 0.144, 0.005)],
)
def test_greedy_information_on_cube(name, budget, error, slack):
    problem = load_problem(name, budget=budget)
    assert evaluate(problem, make("info-gain", problem), 3000).risk == pytest.approx(
        error, abs=slack
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizon": 6}, "horizon"),
        ({"classes": {"sound": [0, 1], "faulty": [2]}}, "no class"),
        ({"classes": {"sound": [0, 1, 2], "faulty": [2, 3]}}, "twice"),
        ({"penalty": {"broken": 5, "sound": 1}}, "broken"),
        ({"budget": 0.5, "costs": COSTS}, "budget"),
    ],
)
def test_impossible_problems_are_refused_with_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        load_problem(PUMP, **options)
