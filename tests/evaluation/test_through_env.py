import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from aht_agents import make
from aht_gym import InputError, evaluate, load_problem

ID, OPTIONS = "aht_gym:AHT-FourSensor-v2", {"horizon": 8}
PROBLEM = load_problem("four-sensor", **OPTIONS)


def nearest_alternative(seen):
    return 2 + (seen[:, 5] > seen[:, 4] + 1e-3)


def plainly(problem, agent, episodes):
    return evaluate(problem, agent, episodes, method="plain")


def stacked_and_negated(env):
    return wrappers.FrameStackObservation(wrappers.TransformObservation(env, np.negative, None), 3)


@pytest.mark.parametrize(
    "make_env",
    [
        lambda: stacked_and_negated(gym.make(ID, **OPTIONS)),
        lambda: gym.make_vec(ID, 3, "sync", wrappers=[stacked_and_negated], **OPTIONS),
        lambda: gym.make_vec(ID, 2, "async", wrappers=[stacked_and_negated], **OPTIONS),
    ],
)
def test_wrappers_that_the_policy_undoes_leave_the_very_same_score(make_env):
    env = make_env()
    result = evaluate(env, lambda seen: nearest_alternative(-seen[:, -1]), 200)
    env.close()
    assert result == plainly(PROBLEM, nearest_alternative, 200)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("options", [{}, {"target": None}, {"decision": "agent"}])
@pytest.mark.filterwarnings("ignore:No policy can reach")
def test_the_native_env_in_every_mode(mode, options):
    env = gym.make_vec(ID, 64, autoreset_mode=mode, **OPTIONS, **options)
    assert evaluate(env, nearest_alternative, 300) == evaluate(
        env.problem, nearest_alternative, 300
    )
    truths = []
    env.reset(seed=0)
    while not len(truths):
        info = env.step(np.zeros(64, int))[4]
        truths = info.get("final_info", info).get("truth", [])
    assert set(truths) == {0, 1, 2}


def doubly_normalised(env):
    return wrappers.NormalizeReward(wrappers.NormalizeObservation(env))


def counts_of(env):
    return [x.count for name in ("obs_rms", "return_rms") for x in env.get_attr(name)]


@pytest.mark.filterwarnings("ignore:.*has no figure")
def test_running_statistics_stand_still_and_then_go_on():
    env = gym.make_vec(ID, 2, "sync", wrappers=[doubly_normalised], **OPTIONS)
    env.reset(seed=0)
    env.step(np.zeros(2, int))
    before = counts_of(env)
    evaluate(env, nearest_alternative, 20)
    assert counts_of(env) == before
    env.step(np.zeros(2, int))
    assert counts_of(env) == pytest.approx(np.add(before, 1))


@pytest.mark.filterwarnings("ignore:.*has no figure")
def test_statistics_in_workers_are_refused_until_they_are_frozen():
    env = gym.make_vec(ID, 2, "async", wrappers=[wrappers.NormalizeObservation], **OPTIONS)
    env.reset(seed=0)
    env.step(np.zeros(2, int))
    before = [x.count for x in env.get_attr("obs_rms")]
    with pytest.raises(InputError, match="Set update_running_mean to False"):
        evaluate(env, nearest_alternative, 20)
    env.set_attr("update_running_mean", False)
    evaluate(env, nearest_alternative, 20)
    assert [x.count for x in env.get_attr("obs_rms")] == before
    env.close()


def test_a_running_normaliser_behind_a_frozen_one_is_found():
    env = gym.make_vec(ID, 2, "async", wrappers=[doubly_normalised], **OPTIONS)
    env.reset(seed=0)
    env.step(np.zeros(2, int))
    env.set_attr("update_running_mean", False)
    with pytest.raises(InputError, match="still running"):
        evaluate(env, nearest_alternative, 20)
    env.close()


@pytest.mark.parametrize(
    ("make_env", "message"),
    [
        (lambda: gym.make(ID, max_episode_steps=5, **OPTIONS), "short of the horizon"),
        (lambda: gym.make("CartPole-v1"), "not an aht-gym"),
        (lambda: wrappers.TransformObservation(gym.make(ID, **OPTIONS), abs, None), "not such"),
        (lambda: gym.make(ID, horizon=9), "horizon of 8"),
    ],
)
def test_what_has_no_true_score_is_refused(make_env, message):
    with pytest.raises(InputError, match=message):
        evaluate(make_env(), make("das", PROBLEM), 10)
