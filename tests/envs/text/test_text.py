"""Regret, and the text env: its words, its replies, and its scoring."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from aht_agents import make
from aht_gym import (
    InputError,
    Model,
    SequentialProblem,
    TextEnv,
    TextTools,
    charge_failed_calls,
    evaluate,
)
from support import least_risk, model_with_zeros, small_sequential

pytestmark = pytest.mark.filterwarnings("ignore:.*reaches the cap")
POSITIVE = np.array(
    [
        [0.05, 0.10, 0.30, 0.02, 0.20],
        [0.10, 0.60, 0.35, 0.05, 0.25],
        [0.80, 0.20, 0.70, 0.90, 0.30],
        [0.15, 0.70, 0.40, 0.85, 0.90],
    ]
)
PUMP = SequentialProblem(
    Model(
        np.stack([1 - POSITIVE, POSITIVE], axis=2),
        [0.6, 0.2, 0.12, 0.08],
        experiments=["noise", "Heat gun", "a.b", "TEST", "drips?"],
        classes={"sound": [0, 1], "faulty": [2, 3]},
        max_uses=1,
    ),
    100,
    costs=[1, 2, 1, 8, 3],
)


def first_regrets(problem, count):
    envs = gym.make_vec("AHT-Sequential-v0", count, model=problem, reward="regret")
    envs.reset(seed=0)
    return -envs.step(np.arange(count))[1]


def test_the_regrets_on_the_pump():
    expected = [0, 0.707, 0.584418, 0.8878, 0.196, 8.2878, 68.2878]
    np.testing.assert_allclose(first_regrets(PUMP, 7), expected, atol=5e-7)


@pytest.mark.parametrize("seed", range(6))
def test_regrets_against_brute_force(seed):
    problem = small_sequential(seed, 3)
    if seed > 3:
        problem = SequentialProblem(model_with_zeros(seed, 3, sure=seed == 5), 40, horizon=3)
    model = problem.model
    values = list(problem.costs)
    for u, y in np.argwhere(model.possible):
        masses = model.prior * model.likelihoods[:, u, y]
        values[u] += least_risk(problem, masses, problem.horizon - 1)
    expected = np.array(values) - least_risk(problem)
    np.testing.assert_allclose(first_regrets(problem, len(values)), expected, atol=1e-8)


@pytest.mark.parametrize("decision", ["agent", "rule"])
def test_the_mean_return_is_minus_the_excess_risk(decision):
    returns = {}
    for reward in ("regret", "expected"):
        envs = gym.make_vec(
            "AHT-Sequential-v0", 20_000, model=PUMP, reward=reward, decision=decision
        )
        envs.reset(seed=0)
        envs.action_space.seed(0)
        running = np.ones(20_000, bool)
        returns[reward] = np.zeros(20_000)
        while running.any():
            _, paid, ended, _, _ = envs.step(envs.action_space.sample())
            returns[reward] += paid * running
            running &= ~ended
    gaps = returns["regret"] - returns["expected"]
    assert gaps.mean() == pytest.approx(11.7122, abs=4 * gaps.std() / 20_000**0.5)


def test_regret_is_refused_where_it_is_not_exact():
    for options, cause in [({"penalty": 100}, "too many states"), ({"max_error": 0.1}, "penalty")]:
        with pytest.raises(InputError, match=cause):
            gym.make("AHT-Sequential-v0", model="four-sensor", reward="regret", **options)
    env = TextEnv("four-sensor", penalty=100)
    env.reset(seed=0)
    assert "regret" not in env.step("TEST A")[4]


@pytest.mark.parametrize(
    ("reply", "test"),
    [
        ("I think so.\nDECLARE sound? No.\n\n  test   NOISE. \n", "noise"),
        ("**Test: HEAT  gun**", "Heat gun"),
        ("TEST heat-gun", None),
        ("<think>TEST a.b</think>\nAction: `TEST noise`<|im_end|>", "noise"),
        ("$\\boxed{\\text{TEST noise}}$", "noise"),
        ("<think>Perhaps\nTEST noise", None),
        ('```\nTEST "a.b"\n```', "a.b"),
        ("TEST TEST", "TEST"),
        ("- test drips?", "drips?"),
        ("TEST drips", None),
        ("TEST noise\nThat is my choice.", None),
        ("TESTnoise", None),
        ("TEST noise or drips", None),
        ("", None),
    ],
)
def test_a_reply_is_read_by_its_last_line(reply, test):
    env = TextEnv(PUMP)
    env.reset(seed=0)
    text, reward, _, _, info = env.step(reply)
    assert info["bad_reply"] == (test is None)
    assert text.startswith(f'Test "{test}" gave' if test else "That reply cannot be followed")
    assert reward < 0


def test_names_that_differ_only_in_case_or_signs():
    model = Model(np.eye(2)[[[0, 0], [0, 1], [1, 0]]], hypotheses=["A+", "A-", 'a"\\'])
    for k, name in enumerate(["A+", '"A-".', '"a\\"\\\\"']):
        env = TextEnv(model, penalty=10)
        env.reset(seed=0)
        assert "no such answer" in env.step("DECLARE a")[0]
        assert env.step(f"DECLARE {name}")[4]["decision"] == k


def test_bad_replies_end_the_episode_and_never_pay():
    env = TextEnv(PUMP, reward="regret")
    env.reset(seed=0)
    steps = [env.step(reply) for reply in ("TEST noise", "TEST noise", "hello", "DECLARE nothing")]
    assert [step[2] for step in steps] == [False, False, False, True]
    assert [step[1] for step in steps] == pytest.approx([-step[4]["regret"] for step in steps])
    assert steps[-1][4]["regret_from"]["bad_replies"] > 8 + 20


def test_a_seed_fixes_what_each_test_would_show():
    env = gym.make("AHT-Text-v0", tier="hard", show_posterior=True)
    check_env(env.unwrapped, skip_render_check=True)
    statements = set()
    for seed in range(5):
        shown = []
        for direction in (1, -1):
            statements.add(env.reset(seed=seed)[0])
            names = env.unwrapped.problem.model.experiments[::direction]
            shown.append({name: env.step(f"TEST {name}")[4]["outcome"] for name in names})
        assert shown[0] == shown[1]
    assert len(statements) == 5


def test_baselines_in_words_have_their_exact_risks():
    env = TextEnv(PUMP)
    best = evaluate(env, env.baseline("optimal"), 50)
    assert (best.excess_risk, best.bad_replies) == (0, 0)
    result = evaluate(env, env.baseline("uniform"), 300)
    exact = evaluate(PUMP, make("uniform", PUMP)).risk
    assert result.excess_risk_interval[0] < exact - best.least_risk < result.excess_risk_interval[1]
    assert result.risk_interval[0] < exact < result.risk_interval[1]
    assert sum(result.regret_shares.values()) == pytest.approx(1)
    assert result.regret_shares["declaring"] == 0 < result.regret_shares["tests"]


def test_an_agent_that_fails_loses_no_finished_episode():
    calls = []

    def agent(conversation):
        calls.append(conversation)
        if len(calls) > 3:
            raise TimeoutError("no answer")
        return "DECLARE faulty"

    with pytest.warns(UserWarning, match="episode 4"):
        result = evaluate(TextEnv(PUMP), agent, 10, transcripts="log.jsonl")
    assert (result.episodes, result.excess_risk) == (3, pytest.approx(68.2878))
    assert result.regret_shares["declaring"] == pytest.approx(60 / 68.2878)
    lines = Path("log.jsonl").read_text("utf-8").splitlines()
    assert [json.loads(line)["messages"][1]["content"] for line in lines] == ["DECLARE faulty"] * 3
    with pytest.raises(InputError, match="exists"):
        evaluate(TextEnv(PUMP), agent, transcripts="log.jsonl")
    assert len(calls) == 4


def test_the_tools_pay_the_return_and_silence_gets_the_worst():
    tools = TextTools(TextEnv(PUMP, reward="regret"))
    assert "DECLARE" not in tools.reset(seed=1, prompt=[])
    assert tools.get_reward() == pytest.approx(11.7122 - 100)
    tools.reset(seed=1)
    tools.declare("sound")
    assert tools.test("noise") == "The task has ended."
    assert tools.get_reward() == pytest.approx(-8.2878)


def test_a_sign_that_no_name_has_is_a_bad_reply():
    env = TextEnv(Model(np.eye(2)[:, None], hypotheses=["Rh+", "other"]), penalty=10)
    env.reset(seed=0)
    assert env.step("DECLARE Rh-")[4]["bad_reply"]


def test_regret_knows_that_no_test_remains_after_the_cap():
    fires = np.array([[1, 0], [0, 0]])  # the second test tells nothing
    problem = SequentialProblem(Model(np.stack([1 - fires, fires], axis=2)), 100, horizon=1)
    np.testing.assert_allclose(first_regrets(problem, 2), [0, 50], atol=1e-9)


def test_an_async_vector_env_shows_what_single_envs_do():
    envs = gym.make_vec("AHT-Text-v0", 2, "async", tier="easy", render_mode=None)
    tasks, _ = envs.reset(seed=4)
    envs.close()
    assert list(tasks) == [TextEnv(tier="easy").reset(seed=seed)[0] for seed in (4, 5)]


def test_a_failed_call_costs_what_a_bad_reply_does_and_a_row_needs_a_seed():
    tools, other = (TextTools(TextEnv(PUMP, reward="regret")) for _ in range(2))
    with pytest.raises(InputError, match="column named seed"):
        tools.reset(prompt=[])
    for each in (tools, other):
        each.reset(seed=1, prompt=[])
    other.test("no such test")
    for each in (tools, other):
        each.declare("sound")
    failed = [{"role": "tool", "content": str({"error": "Tool guess not found."})}]
    charges = charge_failed_calls([failed, []], [tools, other])
    assert tools.get_reward() + charges[0] == pytest.approx(other.get_reward() + charges[1])


def test_the_interval_allows_for_a_blunder_that_the_sample_missed():
    env = TextEnv(PUMP)
    worst = 100 - 11.7122
    seen = evaluate(env, env.baseline("optimal"), 30).excess_risk_interval
    assert seen[1] > worst * (1 - 0.05 ** (1 / 30))  # 30 episodes miss such a rate once in 20
