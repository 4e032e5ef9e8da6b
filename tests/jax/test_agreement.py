"""Given the same outcomes, the JAX env and the NumPy env agree."""

import copy
import warnings

import gymnasium as gym
import jax
import numpy as np
import pytest

import aht_gym.jax
from aht_gym import Model, catalog
from support import model_with_zeros

pytestmark = pytest.mark.heavy
FIXED, SEQUENTIAL = "AHT-Custom-v2", "AHT-Sequential-v0"
TABLE = np.random.default_rng(5).dirichlet([2, 2, 2], (4, 5))
PLAIN = Model(TABLE, prior=[0.4, 0.3, 0.2, 0.1])
CLASSES = PLAIN.replace(classes={"a": [0, 2], "b": [1], "c": [3]})
LIMITED = CLASSES.replace(max_uses=[1, 2, 1, 1, 3])


class Dictated:
    """Stands in for the NumPy env's transitions, and gives it the outcomes that JAX drew."""

    def __init__(self, transitions):
        self.transitions, self.outcomes = transitions, None

    def __getattr__(self, name):
        return getattr(self.transitions, name)

    def step(self, state, clock, sources, streams, experiments):
        """Search for random streams that give those outcomes, and then take the real step."""
        while True:
            trial, start = copy.deepcopy(state), streams.copy()
            trial_clock = trial.steps if clock is state.steps else clock.copy()
            self.transitions.step(trial, trial_clock, sources, streams, experiments)
            right = (trial.outcome == self.outcomes) | (trial.outcome < 0) | (self.outcomes < 0)
            streams[right] = start[right]
            if right.all():
                return self.transitions.step(state, clock, sources, streams, experiments)


def play(env_id, options, count=48, steady=False):
    """Random actions, masked ones too. Returns how many episodes declared."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        env, params = aht_gym.jax.make(env_id, **options)
        core = gym.make_vec(env_id, count, **options).unwrapped.episodes
    core._transitions = dictated = Dictated(core._transitions)
    step = jax.jit(jax.vmap(env.step_env, (0, 0, 0, None)))
    masks = jax.jit(jax.vmap(env.action_masks, (0, None)))
    random, experiments = np.random.default_rng(0), core.problem.model.shape[1]
    keys = lambda: random.integers(2**32, size=(count, 2), dtype=np.uint32)  # noqa: E731
    observation, state = jax.vmap(env.reset, (0, None))(keys(), params)
    core.seed(np.arange(count, dtype=np.uint64))
    core.reset(np.arange(count), np.asarray(state.truth))
    np.testing.assert_allclose(
        observation, core.observe(), 1e-5, 1e-3 if observation.ndim == 3 else 1e-5
    )
    declared, scale = 0, max(core.problem.horizon * core.problem.model.llr_bound, 40)
    unit = getattr(core, "_losses", np.ones(1)).max()
    while (running := ~core.over).any():
        np.testing.assert_array_equal(
            np.asarray(masks(state, params))[running], core.masks()[running]
        )
        wild = (random.random(count) < 0.15) | (core.state.steps == core.problem.horizon)
        actions = random.integers(np.where(wild & (not steady), env.num_actions, experiments))
        observation, state, reward, ended, info = jax.device_get(
            step(keys(), state, actions, params)
        )
        dictated.outcomes = np.where(running, info["outcome"], -1)
        expected, paid, ending = core.step(actions)
        paid = np.zeros(count) if paid is None else paid
        np.testing.assert_array_equal(info["outcome"][running], core.state.outcome[running])
        np.testing.assert_array_equal(ended[running], core.over[running])
        # Some columns of `experiments` are steep functions of differences between float32s.
        slack = 1e-3 if expected.ndim == 3 else 5e-7 * scale
        np.testing.assert_allclose(observation[running], expected[running], 1e-5, slack)
        np.testing.assert_allclose(reward[running], paid[running], 1e-4, 5e-7 * scale * unit)
        if ending:
            decisions = info["decision"][ending.mask]
            np.testing.assert_array_equal(decisions, ending.info["decision"][ending.mask])
            declared += (decisions >= 0).sum()
    return declared


def variants(problem, reward):
    """Both deciders, and the observations in turn, so that every pair of options meets."""
    for k, decision in enumerate(["rule", "agent"]):
        turn = problem + k + ["decision", "expected", "shaped", "confidence"].index(reward)
        observation = ["belief", "features", "outcome", "experiments", "counts"][turn % 5]
        yield {"decision": decision, "observation": observation, "reward": reward}


FIXED_PROBLEMS = [
    {"model": "four-sensor", "horizon": 12},
    {"model": PLAIN, "horizon": 8, "target": None, "epsilon": 0.4},
    {"model": LIMITED, "horizon": 6, "target": "a", "truth": "target", "epsilon": 0.3},
    {"model": LIMITED, "horizon": 6, "target": None, "epsilon": 0.5},
]
SEQUENTIAL_PROBLEMS = [
    {"model": PLAIN, "penalty": 50, "costs": [1, 2, 1, 0.5, 1], "horizon": 12, "inconclusive": 17},
    {"model": catalog.two_sensor(), "max_error": 0.05},
    {"model": LIMITED, "penalty": {"a": 90, "b": 30, "c": 55}, "costs": [1, 0, 1, 2, 1]},
    {"model": CLASSES, "budget": 0.6, "costs": [0.1, 0.2, 0.3, 0.1, 0.7]},
]


@pytest.mark.parametrize("problem", range(4))
@pytest.mark.parametrize("reward", ["decision", "expected", "shaped", "confidence"])
def test_at_a_fixed_horizon(problem, reward):
    for options in variants(problem, reward):
        options |= FIXED_PROBLEMS[problem]
        if (options.get("truth"), options["decision"], reward) != ("target", "agent", "decision"):
            assert play(FIXED, options) > 0


@pytest.mark.parametrize(
    "options", [FIXED_PROBLEMS[0], {"model": model_with_zeros(3, 4), "horizon": 5}]
)
def test_on_a_dense_id(options):
    assert play("AHT-Custom-Dense-v0", options | {"reward_scale": 1}) > 0


@pytest.mark.parametrize("reward", ["decision", "expected", "loss", "shaped"])
def test_where_each_miss_has_the_same_weight(reward):
    options = FIXED_PROBLEMS[1] | {"reward": reward, "decision": "agent"}
    assert play("AHT-Custom-v2", options) > 0


@pytest.mark.parametrize("problem", range(4))
@pytest.mark.parametrize("reward", ["decision", "expected", "shaped"])
def test_with_stopping(problem, reward):
    for options in variants(problem, reward):
        assert play(SEQUENTIAL, options | SEQUENTIAL_PROBLEMS[problem]) > 0


def test_a_stopping_threshold_that_the_posterior_reaches_exactly():
    model = Model([[[0.75, 0.25]], [[0.25, 0.75]]])
    assert play(SEQUENTIAL, {"model": model, "penalty": 100, "threshold": 27 / 28}, 500) == 500


@pytest.mark.parametrize("horizon", [100, 10_000])
def test_ties_at_the_threshold_are_settled_alike(horizon):
    """The threshold is a value that the confidence takes, near its median."""
    model = Model([[[0.7, 0.3]], [[0.3, 0.7]]])
    options = {"model": model, "horizon": horizon, "truth": "target", "reward": "expected"}
    options["threshold"] = 0.4 * horizon * np.log(7 / 3)
    assert 100 < play(FIXED, options | {"observation": "features"}, 400, steady=True) < 300


@pytest.mark.parametrize("reward", ["decision", "expected", "shaped", "confidence"])
def test_with_outcomes_that_rule_hypotheses_out(reward):
    problems = [
        (FIXED, {"model": model_with_zeros(3, 4), "horizon": 5}),
        (FIXED, {"model": catalog.noiseless_pools(2), "horizon": 4, "target": None}),
        (SEQUENTIAL, {"model": catalog.mastermind(2, 2), "max_error": 0, "horizon": 6}),
    ]
    for k, (env_id, problem) in enumerate(problems[: 2 if reward == "confidence" else 3]):
        for options in variants(k, reward):
            assert play(env_id, options | problem) > 0
