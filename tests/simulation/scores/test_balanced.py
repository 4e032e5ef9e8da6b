"""The balanced threshold, and the preset."""

import csv

import gymnasium as gym
import numpy as np
import pytest

import aht_agents
from aht_agents.studies.bench_rules import baselines_of, problems_of
from aht_gym import InputError, LiveTest, evaluate, load_problem
from support import ROOT, small_problem

LEADERBOARD = ROOT / "docs" / "leaderboard.csv"


def returns(problem, name, count):
    envs = gym.make_vec("AHT-Custom-v2", count, model=problem, reward="expected")
    agent = aht_agents.make(name, problem, seed=0)
    observations, _ = envs.reset(seed=0)
    for _ in range(problem.horizon):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
    return rewards


def test_every_hypothesis_is_declared_at_one_posterior_and_its_miss_weighs_alike():
    problem = small_problem(1, horizon=30, hypotheses=3, symmetric=True)
    envs = gym.make_vec("AHT-Custom-v2", 500, model=problem, reward="decision")
    prior = problem.model.prior
    assert np.ptp(envs.threshold + np.log(prior / (1 - prior))) < 1e-9
    envs.reset(seed=0)
    for step in range(30):
        _, rewards, _, _, info = envs.step(np.full(500, step % problem.model.shape[1]))
    right = info["decision"] == info["truth"]
    assert len(set(info["truth"][right])) == 3
    np.testing.assert_allclose(rewards[right] * prior[info["truth"][right]], 1 / 3)


def test_the_best_baseline_passes_the_threshold_as_often_as_it_should():
    problem = load_problem("location-easy")
    passed = [np.mean(returns(problem, name, 4000) > 0) for name in ("info-gain", "ejs", "das")]
    assert max(passed) == pytest.approx(1 - problem.epsilon, abs=0.02)


@pytest.mark.heavy
@pytest.mark.parametrize("name", problems_of(None))
def test_a_baseline_that_is_3_db_behind_does_not_earn_more(name):
    problem = load_problem(name)
    with LEADERBOARD.open(encoding="utf-8-sig") as file:
        rows = {
            row["agent"]: row
            for row in csv.DictReader(file)
            if row["problem"] == name and row["agent"] in baselines_of(name)
        }
    if "das-tuned" in rows and rows["das-tuned"]["error_db"] == rows["das"]["error_db"]:
        del rows["das-tuned"]  # its tuning can take minutes, and here it ends at DAS itself
    errors = {
        agent: float(row["error_db"]) if row["feasible"] == "True" else np.inf
        for agent, row in rows.items()
    }
    best = min(errors, key=errors.get)
    ahead = returns(problem, best, 1000)
    for behind in (x for x in errors if errors[x] > errors[best] + 3):
        lead = ahead - returns(problem, behind, 1000)
        assert lead.mean() > -3 * lead.std() / 1000**0.5, behind


@pytest.mark.parametrize("threshold", ["balanced", "calibrated"])
def test_a_tiny_epsilon_is_kept(threshold):
    options = {"horizon": 100, "epsilon": 1e-8, "threshold": threshold}
    env = gym.make("AHT-TwoSensor-v2", **options).unwrapped
    das = aht_agents.make("das", env.problem)  # the optimum here
    claim = LiveTest(env.problem, das, threshold=env.threshold).claim()
    assert claim.method == "exact"
    assert 2e-9 < 1 - claim.psi < 2e-8


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ({}, ("features", "shaped", "target")),
        ({"target": None}, ("features", "shaped", "prior")),
        ({"observation": "counts", "reward": "decision"}, ("counts", "decision", "prior")),
    ],
)
def test_the_preset_yields_to_what_is_given(given, chosen):
    env = gym.make("AHT-FourSensor-v2", preset="train", **given).unwrapped
    assert (env.observation, env.reward, env.truth) == chosen


def test_an_unknown_preset_is_refused():
    with pytest.raises(InputError, match="train"):
        gym.make("AHT-FourSensor-v2", preset="training")


def test_where_tests_run_out_the_preset_stops_where_the_greedy_baseline_would():
    problem = load_problem("fault-diagnosis")
    agent = aht_agents.make("info-gain", problem)
    selector = agent.policy.selector

    def mean_risk(**options):
        envs = gym.make_vec(
            "AHT-Sequential-v0", 20_000, model=problem, reward="expected", **options
        )
        envs.reset(seed=0)
        going = np.ones(envs.num_envs, bool)
        total = 0.0
        while going.any():
            _, rewards, ended, _, _ = envs.step(selector.choose(envs.episodes.state))
            total -= rewards[going].sum()
            going &= ~ended
        return total / envs.num_envs

    exact = evaluate(problem, agent).risk
    assert mean_risk(preset="train") == pytest.approx(exact, rel=0.02)
    assert mean_risk(decision="rule") > 1.05 * exact
    deciding = gym.make("AHT-Sequential-v0", model=problem, preset="train", decision="agent")
    assert deciding.unwrapped.threshold is None
