"""Every road to a score gives `evaluate`'s figure, or refuses."""

import json
import math
import os
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import aht_agents
from aht_agents import SB3VecEnv, ScoreCallback, ScoreLog, compare
from aht_gym import InputError, Model, evaluate, fit, load_problem, perturbed_models

WAYS = ("plain", "counts", "wrapped", "true model")


def env_of(problem, way):
    options = {
        "counts": {"observation": "counts"},
        "true model": {"true_model": perturbed_models(problem.model, 0.01, 1)[0]},
    }
    envs = gym.make_vec("AHT-Custom-v2", 250, model=problem, **options.get(way, {}))
    if way == "wrapped":
        return wrappers.vector.TransformObservation(envs, lambda seen: seen[:, ::-1].copy())
    return envs


def by_its_first_number(seen):
    return (seen[:, 0] > 0.3).astype(int)


def agree(one, other):
    """Two 95% intervals of one quantity, each widened by half, so that noise cannot part them."""
    (low, high), (other_low, other_high) = one, other
    slack = (high - low + other_high - other_low) / 4 + 1e-9
    return low - slack <= other_high and other_low - slack <= high


@pytest.mark.filterwarnings("ignore:Under the true model", "ignore:More --effort")
@pytest.mark.parametrize(("seed", "way"), list(enumerate(WAYS)))
def test_evaluate_compare_and_a_log_agree(seed, way):
    table = np.random.default_rng(seed).dirichlet([2, 2], size=(3, 2))
    problem = load_problem(Model(table), horizon=5, epsilon=0.1)
    env = env_of(problem, way)
    result = evaluate(env, by_its_first_number, 2000)
    found = compare(env, {"mine": by_its_first_number, "das": "das"}, episodes=2000, effort=0.01)
    mine, das = found.results
    assert (mine["error_db"], mine["psi"]) == (result.error_db, result.psi)
    assert (
        das["error_db"] == evaluate(env.unwrapped, aht_agents.make("das", problem), 2000).error_db
    )
    logged = ScoreLog(env, 2000).add(by_its_first_number, 0)
    assert agree(logged["error_db_interval"], result.error_db_interval)


@pytest.mark.heavy
@pytest.mark.parametrize("way", ["counts", "wrapped"])
def test_a_sweep_and_bench_agree_with_evaluate(way, cli, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    name = f"factory_{way}"
    Path(f"{name}.py").write_text(
        "from test_roads import by_its_first_number, env_of\n"
        f"def make(problem): return dict(agent=by_its_first_number, env=env_of(problem, {way!r}))\n"
    )
    result = evaluate(env_of(load_problem("two-sensor"), way), by_its_first_number, 4000)
    report = cli(f"bench --agent {name}:make --only two-sensor --workers 1 --out b --json").json
    assert agree(report["problems"][0]["runs"][0]["db_interval"], result.error_db_interval)
    Path("s.toml").write_text(f'problems=["two-sensor"]\nagents=["{name}:make"]\nepisodes=4000\n')
    cli("sweep s.toml --out s --workers 1")
    (cell,) = Path("s/cells").glob("*factory*")
    assert json.loads(cell.read_text())["result"]["error_db"] == pytest.approx(result.error_db)


@pytest.mark.filterwarnings("ignore:More --effort")
def test_compare_can_be_told_the_observation_in_each_way():
    env = gym.make("AHT-RareAlarm-Dense-v0", horizon=8)
    problem = env.unwrapped.problem
    torch.manual_seed(0)
    net = torch.nn.Linear(6, 3)
    stated = {"agent": net, "observation": "features"}
    asked = {"episodes": 512, "effort": 0.01}
    figures = [
        compare(env, net, **asked).results[0]["error_db"],
        compare(problem, {"mine": net}, observation="features", **asked).results[0]["error_db"],
        compare(problem, {"mine": stated}, **asked).results[0]["error_db"],
        compare(problem, stated, **asked).results[0]["error_db"],
        evaluate(problem, stated, 512).error_db,
    ]
    assert figures == [evaluate(env, net, 512).error_db] * 5


@pytest.mark.filterwarnings("ignore:More --effort")
def test_an_agent_that_is_called_das_is_still_set_against_das():
    problem = load_problem("two-sensor", horizon=20)
    (row,) = compare(problem, {"das": "uniform"}, effort=0.01).results
    assert row["vs_das"]["db"] > 0.1


def test_our_agent_is_refused_on_another_table():
    problem = load_problem("two-sensor", horizon=10)
    (other,) = perturbed_models(problem.model, 0.05, 1)
    with pytest.raises(InputError, match="true_model"):
        evaluate(problem.with_model(other), aht_agents.make("das", problem))


def test_a_log_under_a_true_model_knows_a_worse_agent():
    env = gym.make("AHT-FourSensor-v2", horizon=60, true_model="four-sensor")
    log = ScoreLog(env, 2000)
    for steps, (name, better) in enumerate([("uniform", True), ("das", True), ("uniform", False)]):
        log.add(aht_agents.make(name, env.unwrapped.problem), steps)
        assert log.improved == better


def test_a_mere_bound_is_marked_and_is_no_improvement():
    log = ScoreLog(env_of(load_problem("two-sensor", horizon=150, epsilon=1e-5), "wrapped"), 250)
    for steps in range(2):
        with pytest.warns(UserWarning, match="only an upper bound"):
            assert log.add(by_its_first_number, steps)["resolved"] is False
    assert not log.improved
    assert "at most" in str(log)


def test_a_log_on_subjects_gives_what_was_counted_or_refuses():
    random = np.random.default_rng(1)
    ill = random.integers(2, size=120)
    shared = random.normal(size=120) + ill
    rows = {f"x{k}": shared + 0.5 * random.normal(size=120) for k in range(4)}
    rows["label"] = np.where(ill, "ill", "well")
    problem = load_problem(fit(rows, label="label", subjects=True, penalty=200))
    counted = aht_agents.make("info-gain", problem)
    log = ScoreLog(problem)
    assert log.add(counted, 0)["risk"] == evaluate(problem, counted).risk
    assert log.references.baseline_score == log.history[0]["risk"]
    assert compare(problem).results[0]["risk"] == log.history[0]["risk"]
    assert "info-gain" in str(compare(problem))
    assert "by the model alone" in str(compare(problem, method="model", effort=0.01))
    other = aht_agents.make("uniform", problem)
    with pytest.raises(InputError, match='method="model"'):
        log.add(other, 1)
    own = evaluate(problem, other, method="model")
    assert agree(
        ScoreLog(problem, method="model").add(other, 0)["risk_interval"], own.risk_interval
    )


@pytest.mark.filterwarnings("ignore:More --effort", "ignore:.*reaches the cap")
def test_no_table_mixes_two_stops_unmarked():
    env = gym.make("AHT-Sequential-v0", model="two-sensor", penalty=30, threshold=0.6)
    agents = {"mine": {"agent": by_its_first_number, "env": env}, "ejs": "ejs"}
    table = compare(env.unwrapped.problem, agents, episodes=200, effort=0.01).table()
    assert "mine (stopped by its env)" in table
    own = gym.make("AHT-Sequential-v0", model="two-sensor", penalty=30, horizon=5)
    with pytest.raises(InputError, match="never declares"):
        evaluate(wrappers.TransformObservation(own, abs, None), by_its_first_number, 20)


def test_a_log_has_no_score_for_a_wrapped_function_that_never_declares():
    own = gym.make("AHT-Sequential-v0", model="two-sensor", penalty=30, horizon=5)
    log = ScoreLog(wrappers.TransformObservation(own, abs, None), 20)
    assert log.add(lambda x: np.full(len(x), 2), 0)["risk"] == pytest.approx(20)
    with pytest.warns(UserWarning, match="no score.*never declares"):
        assert np.isnan(log.add(by_its_first_number, 1)["risk"])
    assert len(log.history) == 1
    assert not log.improved


def short():
    return gym.make("AHT-TwoSensor-Dense-v0", horizon=4, epsilon=0.2)


def learn(env, callback, steps=32):
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0)
    return model.learn(steps, callback)


def swapped():
    return wrappers.TransformAction(short(), lambda a: 1 - a, None)


def test_the_callback_never_drops_a_wrapper_or_plays_the_training_env():
    with pytest.raises(InputError, match=r"TransformAction.*env="):
        learn(swapped(), ScoreCallback())
    env = swapped()
    for same in (env, wrappers.ClipReward(env, 0, 1), DummyVecEnv([lambda: env])):
        with pytest.raises(InputError, match="must not be the one that is trained in"):
            learn(env, ScoreCallback(env=same))


def test_the_callback_scores_behind_the_training_statistics():
    training, scoring = (wrappers.NormalizeObservation(short()) for _ in range(2))
    scoring.reset(seed=1)
    for _ in range(3):
        scoring.step(0)
    scores = ScoreCallback(episodes=100, env=scoring, deterministic=True)
    model = learn(training, scores)
    assert np.array_equal(scoring.obs_rms.mean, training.obs_rms.mean)
    right = evaluate(training, model, 100, deterministic=True)
    assert agree(scores.history[-1]["error_db_interval"], right.error_db_interval)


@pytest.mark.heavy
def test_the_callback_sees_the_wrappers_in_workers():
    for build, refused in ((short, False), (swapped, True)):
        envs = SubprocVecEnv([build], start_method="fork")
        scores = ScoreCallback(episodes=300)
        try:
            learn(envs, scores)
        except InputError as error:
            assert "TransformAction" in str(error)
        envs.close()
        assert bool(scores.history) != refused


def test_names_with_a_dot_keep_their_own_statistics():
    for scores in [ScoreCallback(10**6, 300, f"ppo_lr{rate}") for rate in (0.001, 0.003)]:
        learn(VecNormalize(SB3VecEnv("AHT-TwoSensor-Dense-v0", 2, horizon=4)), scores)
    names = {path.name for path in Path().glob("*.pkl")}
    assert names == {"ppo_lr0.001.vecnormalize.pkl", "ppo_lr0.003.vecnormalize.pkl"}


DECLARING = """
import gymnasium as gym, numpy as np
def make(problem):
    def act(seen):
        done = np.rint((1 - seen[:, -1]) * problem.horizon).astype(int)
        return np.where(done < problem.horizon, done % 2, {last})
    env = gym.make("AHT-Custom-v2", model=problem, observation="counts", decision="agent")
    return dict(agent=act, env=env)
"""


@pytest.mark.heavy
@pytest.mark.parametrize(("last", "psi"), [(2, 1), (3, 0)])
def test_with_raw_outcomes_an_agent_is_held_to_its_own_declarations(last, psi, cli):
    Path(f"blind{last}.py").write_text(DECLARING.format(last=last))
    line = f"bench --agent blind{last}:make --only two-sensor --workers 1 --out b --json"
    report = cli(f"{line} --track outcomes").json
    (run,) = report["problems"][0]["runs"]
    assert (run["decided_by"], run["psi"], report["failures"]) == ("agent", psi, 1 - psi)
    assert run["score"] <= 0
    assert run["db"] is None if psi == 0 else math.isclose(run["db"], 0, abs_tol=0.01)
    (run,) = cli(f"{line} --track belief --reuse").json["problems"][0]["runs"]
    assert run["decided_by"] == "rule" and run["db"] < -15
