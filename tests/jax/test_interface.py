"""The JAX env under jit, vmap and scan, beside gymnax, and its policies under `evaluate`."""

import re

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import aht_gym.jax
from aht_gym import InputError, evaluate, fit, load_problem
from support import ROOT, run_python

pytestmark = pytest.mark.heavy
EXAMPLES = ROOT / "scripts" / "examples"


def rollout(env, params, key, steps):
    def step(state, key):
        _, state, *rest = env.step(key, state, state.time % env.num_actions, params)
        return state, rest

    keys = jax.random.split(key, steps + 1)
    return jax.lax.scan(step, env.reset(keys[0], params)[1], keys[1:])[1]


def test_draws_follow_the_model_and_episodes_restart():
    env, params = aht_gym.jax.make("AHT-TwoSensor-v2", horizon=2)
    _, ended, truncated, info = jax.jit(jax.vmap(lambda key: rollout(env, params, key, 6)))(
        jax.random.split(jax.random.key(0), 30_000)
    )
    assert (ended == np.array([False, True] * 3)).all()
    assert not truncated.any()
    assert (info["final_observation"][:, 1, -1] == 0).all()
    truths, outcomes = np.asarray(info["truth"][:, 3]), np.asarray(info["outcome"][:, 2:4])
    np.testing.assert_allclose(np.bincount(truths) / 30_000, 1 / 3, atol=0.01)
    shares = [outcomes[truths == m].mean(axis=0) for m in range(3)]
    np.testing.assert_allclose(shares, params.likelihoods[:, :, 1], atol=0.02)
    assert abs(np.corrcoef(info["outcome"][:, 1], truths)[0, 1]) < 0.02


def test_the_compiled_step_is_all_float32_and_never_calls_the_host():
    env, params = aht_gym.jax.make("AHT-FaultDiagnosis-v0", observation="features", reward="shaped")
    program = jax.jit(lambda key: rollout(env, params, key, 5)).lower(jax.random.key(0)).as_text()
    assert not re.search("f64|callback", program)


def test_one_vmap_runs_a_model_in_each_env():
    models, options = aht_gym.jax.random_models(20, 3, 2, 2), {"horizon": 5, "observe_table": True}
    env, params = aht_gym.jax.make("AHT-Custom-v2", models=models, **options)
    keys = jax.random.split(jax.random.key(0), 20)
    seen = jax.vmap(lambda p, key: rollout(env, p, key, 5))(params, keys)[3]["final_observation"]
    alone = rollout(*aht_gym.jax.make("AHT-Custom-v2", model=models[7], **options), keys[7], 5)
    np.testing.assert_allclose(seen[7], alone[3]["final_observation"], atol=1e-6)
    np.testing.assert_allclose(seen[7, 0, 7:], models[7].likelihoods.ravel(), atol=1e-7)
    assert env.observation_space(params).contains(seen)


def test_what_is_not_covered_is_refused():
    fitted = fit(
        {"y": ["a", "b"] * 30, "x": ["u", "v", "v", "v", "u", "u"] * 10}, "y", subjects=False
    )
    mixed = [*aht_gym.jax.random_models(1, 3), *aht_gym.jax.random_models(1, 4)]
    for options, cause in [
        ({"model": fitted}, "trust_table"),
        ({"model": "two-sensor", "observation": "reading"}, "observation"),
        ({"model": "two-sensor", "render_mode": "ansi"}, "render_mode"),
        ({"models": mixed, "horizon": 3}, "differ in shape"),
    ]:
        with pytest.raises(InputError, match=cause):
            aht_gym.jax.make("AHT-Custom-v2", **options)


def test_importing_the_package_loads_no_jax():
    assert run_python("-c", "import sys, aht_gym; print('jax' in sys.modules)").strip() == "False"


@pytest.mark.parametrize("name", ["two-sensor", "two-sensor-stop"])
def test_a_jitted_function_scores_as_its_numpy_twin(name):
    def choose(observations):
        return (observations[:, 2] > observations[:, 1]) * 1

    def counting(observations, state, episode_start):
        steps = jnp.where(episode_start, 0, 0 if state is None else state + 1)
        return choose(observations), steps

    problem, jitted = load_problem(name), jax.jit(choose)
    right = evaluate(problem, choose, 3000).error_db
    assert evaluate(problem, jitted, 3000).error_db == right
    assert jitted._cache_size() < 15
    assert evaluate(problem, jax.jit(counting), 3000).error_db == pytest.approx(right, abs=0.7)


@pytest.mark.parametrize(
    ("script", "steps"), [("jax_ppo.py", 500_000), ("jax_recurrent_ppo.py", 1_000_000)]
)
def test_the_examples_learn(script, steps):
    from aht_agents import make

    problem = load_problem("four-sensor", horizon=20)
    errors = list(
        map(float, re.findall(r"error: (-?[\d.]+) dB", run_python(EXAMPLES / script, steps, 20)))
    )
    assert max(errors) < evaluate(problem, make("uniform", problem)).error_db
    assert min(errors) > aht_gym.theory.bounds(problem).best_db - 0.1


@pytest.mark.parametrize("suite", ["--only two-sensor", "--single-use --only fault-diagnosis"])
def test_the_ppo_example_enters_bench(cli, monkeypatch, suite):
    monkeypatch.syspath_prepend(EXAMPLES)
    assert (
        cli(f"bench --agent jax_ppo:train {suite} --steps 600000 --workers 1 --out b --json").json[
            "iqm"
        ]
        > 0
    )


def test_gymnax_wraps_it_and_rejax_trains_on_it():
    """Rejax still expects five values from `step`, for which gymnax has its own wrapper."""
    rejax = pytest.importorskip("rejax")
    from gymnax.wrappers import LegacyStepAPIWrapper, LogWrapper

    class FiveValues(LegacyStepAPIWrapper):
        def __deepcopy__(self, memo):  # Rejax copies its env, which that wrapper cannot survive
            return self

    options = {"horizon": 20, "observation": "features", "reward": "shaped", "truth": "target"}
    env, params = aht_gym.jax.make("AHT-FourSensor-v2", **options)
    logged, key = LogWrapper(env), jax.random.key(0)
    assert len(logged.step(key, logged.reset(key, params)[1], 0, params)) == 6
    settings = {
        "total_timesteps": 2**19,
        "eval_freq": 2**19,
        "num_envs": 128,
        "learning_rate": 3e-3,
        "gamma": 1.0,
    }
    ppo = rejax.PPO.create(env=FiveValues(env), env_params=params, **settings)
    returns = jax.jit(ppo.train)(key)[1][1].mean(axis=1)
    assert returns[-1] > returns[0]


CASES = [
    {"model": "four-sensor", "horizon": 4, "decision": "agent", "reward": "expected"},
    {"model": "four-sensor", "horizon": 4, "preset": "train"},
    {"model": "location-easy", "horizon": 4, "preset": "train"},
    {"model": "location-easy", "horizon": 4, "reward": "confidence", "observation": "outcome"},
    {"model": "fault-diagnosis", "preset": "train", "observation": "experiments"},
    {"model": "two-sensor-stop", "reward": "shaped", "observation": "counts"},
    {"model": "best-arm"},
]


@pytest.mark.parametrize("options", CASES, ids=range(len(CASES)))
def test_it_traces_under_strict_promotion_and_shard_map(options):
    stops = load_problem(options["model"]).stops
    env, params = aht_gym.jax.make("AHT-Sequential-v0" if stops else "AHT-Custom-v2", **options)
    keys = jax.random.split(jax.random.key(0), 4)
    play = jax.vmap(lambda key: rollout(env, params, key, 3)[0])
    with jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(play, keys).shape == (4, 3)
    spec = jax.sharding.PartitionSpec("devices")
    mesh = jax.sharding.Mesh(jax.devices()[:1], ("devices",))
    sharded = jax.shard_map(play, mesh=mesh, in_specs=spec, out_specs=spec)
    assert jax.eval_shape(sharded, keys).shape == (4, 3)


def test_params_that_would_mislead_are_refused():
    env, params = aht_gym.jax.make("AHT-FourSensor-v2", horizon=5, threshold=1.0)
    with pytest.raises(InputError, match="likelihoods"):
        params.replace(likelihoods=params.likelihoods[::-1])
    _, longer = aht_gym.jax.make("AHT-FourSensor-v2", horizon=20, threshold=1.0)
    with pytest.raises(InputError, match="horizon"):
        env.reset(jax.random.key(0), longer)


def test_gymnaxs_habits():
    flax = pytest.importorskip("flax")
    env, params = aht_gym.jax.make("AHT-FourSensor-v2", horizon=1, threshold=1.0)
    key = jax.random.key(0)
    _, state = env.reset(key, params)
    restored = flax.serialization.from_bytes(state, flax.serialization.to_bytes(state))
    np.testing.assert_array_equal(env.get_obs(restored), env.observe(key, state, None, params))
    assert not env.is_terminal(state, params)
    assert env.is_terminal(env.step_env(key, state, 0, params)[1], params)
    assert np.isnan(env.step(key, state, jnp.nan, params)[2])


def test_a_budget_is_not_overspent_by_a_hair():
    model = aht_gym.Model([[[0.6, 0.4], [0.9, 0.1]], [[0.4, 0.6], [0.1, 0.9]]], max_uses=1)
    options = {"model": model, "budget": 2_000_000, "costs": [1000, 2_000_001]}
    env, _ = aht_gym.jax.make("AHT-Sequential-v0", **options)
    assert env.action_masks(env.reset(jax.random.key(0))[1])[:2].tolist() == [True, False]
    assert gym.make("AHT-Sequential-v0", **options).unwrapped.action_masks()[:2].tolist() == [1, 0]
