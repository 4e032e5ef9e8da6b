import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from aht_gym import INCONCLUSIVE, InputError, Model, catalog
from support import env_options, option_id, small_problem


def make(**options):
    return gym.make("AHT-FourSensor-v2", **{"horizon": 6} | options)


def play(env, actions):
    return [(step[0].tolist(), *step[1:]) for step in map(env.step, actions)]


@pytest.mark.parametrize("options", env_options(), ids=option_id)
def test_gymnasiums_checker_passes_without_a_warning(options):
    env = make(**options, threshold="balanced")
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=1)
    steps = [
        env.step(env.action_space.sample()) for _ in range(6 + (options["decision"] == "agent"))
    ]
    assert all(env.observation_space.contains(step[0]) and not step[3] for step in steps)
    assert [step[2] for step in steps] == [False] * (len(steps) - 1) + [True]
    assert all(set(step[4]) == {"outcome"} for step in steps[:-1])
    assert {"outcome", "decision", "truth", "confidence"} < set(steps[-1][4])


@pytest.mark.parametrize("seed", range(5))
def test_the_observation_is_the_posterior(seed):
    problem = small_problem(seed, horizon=30)
    model = problem.model
    env = gym.make("AHT-Custom-v2", model=problem, threshold=0.5, reward="decision")
    env.action_space.seed(seed)
    observation, _ = env.reset(seed=seed)
    belief = model.prior
    for step in range(30):
        assert observation == pytest.approx([*belief, *np.log(belief), 1 - step / 30], rel=1e-6)
        action = env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        belief = belief * model.likelihoods[:, action, info["outcome"]]
        belief /= belief.sum()
        assert reward == 0 or step == 29
    odds, prior_odds = (
        x[problem.target] / np.delete(x, problem.target).sum() for x in (belief, model.prior)
    )
    assert info["confidence"] == pytest.approx(np.log(odds))
    declared = np.log(odds / prior_odds) >= 0.5
    assert info["decision"] == (problem.target if declared else INCONCLUSIVE)
    assert reward == pytest.approx(
        declared * (1 if info["truth"] == problem.target else -np.exp(0.5) * prior_odds)
    )


def test_the_outcome_observation_has_no_belief():
    env = make(observation="outcome", horizon=4)
    assert env.reset(seed=0)[0].tolist() == [0, 0, 0, 0, 0, 0, 1]
    observation, _, _, _, info = env.step(2)
    assert observation.tolist() == [0, 0, 1, 0, 1 - info["outcome"], info["outcome"], 0.75]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "options", [{}, {"observation": "features", "reward": "shaped", "render_mode": "ansi"}]
)
def test_a_copy_goes_on_as_the_original_would(clone, options):
    env = make(horizon=20, **options)
    env.reset(seed=3)
    env.step(0)
    twin = clone(env)
    for _ in range(2):
        assert play(twin, [1, 2] * 9) == play(env, [1, 2] * 9)
        env.reset(), twin.reset()


def test_the_truth_can_be_fixed_for_one_episode():
    env, truths = make(horizon=1), []
    for seed in range(30):
        env.reset(seed=seed, options={"truth": "2"})
        assert env.step(0)[4]["truth"] == 2
        env.reset()
        truths.append(env.step(0)[4]["truth"])
    assert set(truths) == {0, 1, 2}


def test_masks_and_masked_actions():
    env, twin = (make(decision="agent", reward="decision", horizon=2) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    assert env.unwrapped.action_masks().tolist() == [True] * 4 + [False] * 4
    assert play(env, [4, 7]) == play(twin, [0, 0])
    assert env.unwrapped.action_masks().tolist() == [False] * 4 + [True, False, False, True]
    endings = [copy.deepcopy(env).step(action) for action in range(8)]
    assert [step[4]["decision"] for step in endings] == [INCONCLUSIVE] * 4 + [0] + [
        INCONCLUSIVE
    ] * 3
    assert [step[1] == 0 for step in endings] == [True] * 4 + [False] + [True] * 3


@pytest.mark.parametrize("reward", ["decision", "expected", "shaped", "confidence"])
@pytest.mark.parametrize(
    ("observation", "target"), [("belief", 0), ("features", 0), ("features", None)]
)
def test_nothing_overflows_with_sharp_sensors_and_a_long_horizon(observation, target, reward):
    env = gym.make_vec(
        "AHT-Custom-v2",
        8,
        model=catalog.two_sensor(0.999),
        horizon=600,
        observation=observation,
        reward=reward,
        target=target,
    )
    env.reset(seed=0)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        for step in range(600):
            observations, rewards, _, _, info = env.step(np.full(8, step % 2))
            assert np.isfinite(rewards.astype(np.float32) ** 2).all()
            assert env.observation_space.contains(observations)
    assert np.isfinite(info["confidence"]).all()
    assert np.abs(info["confidence"]).max() > 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reward": "shapd"}, "Did you mean 'shaped'"),
        ({"horizn": 5}, "Did you mean 'horizon'"),
        ({"truth": "target", "decision": "agent", "reward": "decision"}, "gamed"),
        ({"truth": "target", "target": None}, "needs a target"),
        ({"threshold": np.nan}, "finite number"),
        ({"threshold": 0.1, "target": None}, "both be declared"),
        ({"model": None}, "needs model="),
        ({"model": np.ones((2, 1, 2))}, r"Model\(\.\.\.\)"),
        ({"replay": "x.csv"}, "go together"),
        ({"replay": "x.csv", "label": "y", "reward": "shaped"}, "trusts the model"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make(**options)


def test_bad_steps_are_refused_and_cost_nothing():
    env = make(horizon=1)
    with pytest.raises(ResetNeeded, match="before the first step"):
        env.step(0)
    env.reset(seed=0)
    for action in (4, -1, 1.5, [0, 1], None, "E", 2**70):
        with pytest.raises(InputError):
            env.step(action)
    assert env.step(np.array([3]))[2]
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(0)


def test_the_threshold_options():
    def threshold(**options):
        return gym.make("AHT-TwoSensor-v2", horizon=500, **options).unwrapped.threshold

    assert threshold(threshold="calibrated") == pytest.approx(10.649513, abs=1e-6)
    assert threshold(threshold="theory") == pytest.approx(-8.428, abs=1e-3)
    assert threshold(threshold=2) == 2


def test_rendering_shows_the_belief_and_keeps_names_as_text():
    model = Model(catalog.two_sensor().likelihoods, hypotheses=[r"$\oops{$", "[red]", "_x"])
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = gym.make("AHT-Custom-v2", model=model, horizon=5, render_mode=mode)
        env.reset(seed=0)
        before = env.render()
        observation = play(env, [0, 1, 0, 1, 1])[-1][0]
        frames[mode] = env.render()
        assert not np.array_equal(before, frames[mode])
    assert frames["rgb_array"].shape == (480, 640, 3)
    assert frames["rgb_array"].dtype == np.uint8
    assert ["[red]", f"{observation[1]:.4f}"] in [
        line.split()[:2] for line in frames["ansi"].splitlines()
    ]
    assert f"{env.unwrapped.threshold:.3f}" in frames["ansi"]
