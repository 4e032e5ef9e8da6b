import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from aht_agents import make
from aht_gym import INCONCLUSIVE, InputError, catalog, evaluate, load_problem
from aht_gym.catalog import entries

ENV = "AHT-Sequential-v0"
SMALL = {"model": "four-sensor", "penalty": 50, "costs": [1, 1, 2, 2], "horizon": 9}
OPTIONS = [
    {},
    {"info": "constant"},
    {"reward": "expected", "inconclusive": 10},
    {"threshold": 0.6, "observation": "outcome"},
    {"threshold": 0.5, "reward": "expected", "inconclusive": 22},
]


@pytest.mark.parametrize("name", catalog.names(sequential=True))
def test_every_id_passes_gymnasiums_checker(name):
    env = gym.make(entries.SEQUENTIAL_ENTRIES[name].env_id)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.action_space.n == sum(env.unwrapped.problem.model.shape[:2]) + 1


@pytest.mark.parametrize(
    ("action", "pay", "decision"), [(5, 0, 1), (4, -50, 0), (7, -10, INCONCLUSIVE)]
)
def test_readings_and_declarations_are_charged(action, pay, decision):
    env = gym.make(ENV, **SMALL, inconclusive=10)
    env.reset(seed=0, options={"truth": 1})
    assert [env.step(u)[1:3] for u in (0, 3)] == [(-1, False), (-2, False)]
    _, reward, ended, cut, info = env.step(action)
    assert (reward, ended, cut) == (pay, True, False)
    assert info == {"outcome": -1, "decision": decision, "truth": 1, "samples": 2, "cost": 3}


def test_the_expected_reward_is_the_posterior_mean():
    env = gym.make(ENV, **SMALL, reward="expected")
    env.reset(seed=0)
    belief = [env.step(2)[0] for _ in range(4)][-1][:3]
    assert env.step(6)[1] == pytest.approx(-50 * (1 - belief[2]), rel=1e-6)


def test_at_the_cap_an_experiment_declares_the_likeliest():
    env = gym.make(ENV, **SMALL)
    env.reset(seed=1)
    belief = [env.step(k % 4)[0] for k in range(9)][-1][:3]
    assert env.unwrapped.action_masks().tolist() == [False] * 4 + [True] * 4
    _, _, ended, _, info = env.step(0)
    assert ended and (info["decision"], info["samples"]) == (belief.argmax(), 9)


def test_a_threshold_stops_at_the_first_posterior_that_reaches_it():
    env = gym.make(ENV, model="four-sensor", penalty=50, threshold=0.9)
    assert env.action_space.n == 4
    for seed in range(10):
        env.reset(seed=seed)
        tops, ended = [], False
        while not ended:
            seen, _, ended, _, info = env.step(len(tops) % 4)
            tops.append(seen[:3].max())
        assert max(tops[:-1]) < 0.9 <= tops[-1] and info["decision"] == seen[:3].argmax()


@pytest.mark.parametrize("limit", [None, 4])
@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
@pytest.mark.parametrize("options", OPTIONS, ids=range(len(OPTIONS)))
def test_the_native_vector_env_is_gymnasiums_own_over_single_envs(options, mode, limit):
    options = SMALL | options | {"max_episode_steps": limit}
    ours = gym.make_vec(ENV, 5, autoreset_mode=mode, **options)
    theirs = gym.vector.SyncVectorEnv([lambda: gym.make(ENV, **options)] * 5, autoreset_mode=mode)
    np.testing.assert_equal(ours.reset(seed=3), theirs.reset(seed=3))
    random, endings = np.random.default_rng(0), set()
    for _ in range(60):
        choices = np.where(random.random(5) < 0.7, 4, ours.single_action_space.n)
        actions = random.integers(choices)
        mine, wanted = ours.step(actions), theirs.step(actions)
        for part, other in zip(mine[:4], wanted[:4], strict=True):
            np.testing.assert_allclose(part, other, rtol=1e-6)
        assert_same_info(mine[4], wanted[4])
        over = mine[2] | mine[3]
        endings.add(int(over.sum()))
        if over.any() and mode is gym.vector.AutoresetMode.DISABLED:
            seen = [env.reset(options={"reset_mask": over})[0] for env in (ours, theirs)]
            np.testing.assert_array_equal(*seen)
    assert endings - {0, 5}  # some ended while others went on


def assert_same_info(ours, theirs):
    for key in (key for key in theirs if not key.startswith("_")):
        mask = theirs[f"_{key}"]
        np.testing.assert_array_equal(ours[f"_{key}"], mask)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            np.testing.assert_array_equal(list(ours[key][mask]), list(theirs[key][mask]))


@pytest.mark.parametrize("reward", ["decision", "expected"])
@pytest.mark.parametrize("through_env", [False, True])
@pytest.mark.filterwarnings("ignore:.*reaches the cap")
def test_the_mean_return_is_minus_the_risk(reward, through_env):
    problem = load_problem("four-sensor", penalty=200, costs=[1, 1, 2, 2], horizon=10)
    agent, envs = make("ejs", problem), gym.make_vec(ENV, 5_000, model=problem, reward=reward)
    risk = evaluate(problem, agent, method="exact").risk
    if through_env:
        result = evaluate(envs, agent, 5_000)
        assert result.risk == pytest.approx(risk, abs=np.ptp(result.risk_interval))
        return
    seen, returns, going = envs.reset(seed=0)[0], np.zeros(5_000), np.ones(5_000, dtype=bool)
    while going.any():
        seen, rewards, ended, _, _ = envs.step(agent.predict(seen)[0])
        returns, going = returns + rewards * going, going & ~ended
    assert -returns.mean() == pytest.approx(risk, abs=4 * returns.std() / 5_000**0.5)


def test_a_copy_goes_on_alike_and_a_frame_is_drawn():
    env = gym.make(ENV, **SMALL, render_mode="ansi")
    env.reset(seed=0)
    env.step(1)
    copies = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert len({str([x.step(a) for a in (2, 3, 4)]) + x.render() for x in copies}) == 1


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        (ENV, {"model": "two-sensor"}, "needs penalty="),
        (ENV, SMALL | {"epsilon": 0.1}, "belongs to the other problem"),
        (ENV, SMALL | {"reward": "loss"}, "reward of the sequential problem"),
        (ENV, SMALL | {"threshold": 3.0}, "a posterior"),
        (ENV, SMALL | {"threshold": 0.9, "decision": "agent"}, "the agent stops"),
        ("AHT-TwoSensor-v2", {"penalty": 10}, "belongs to the other problem"),
        ("AHT-Custom-v2", {"model": "two-sensor-stop"}, "AHT-Sequential-v0"),
    ],
)
def test_an_option_of_the_other_problem_is_refused(env_id, options, message):
    with pytest.raises((InputError, TypeError), match=message):
        gym.make(env_id, **options)
