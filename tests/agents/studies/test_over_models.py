"""Scores on an env with `models`, and of a policy that has no size."""

import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import aht_agents
from aht_agents import ScoreLog, compare, make
from aht_gym import InputError, MeanResult, catalog, evaluate, load_problem
from aht_gym.simulation.results.mean_results import mean_of
from support import needs_training

ALIKE = catalog.random_models(3, 3, 3, 2, spread=1.0)
UNLIKE = [catalog.random_model(*shape, spread=1.0) for shape in ((3, 2, 2), (2, 4, 3), (4, 3, 2))]
FIXED = {"id": "AHT-Custom-Dense-v0", "horizon": 4, "observation": "experiments"}
STOPPING = FIXED | {"id": "AHT-Sequential-Dense-v0", "horizon": 30, "penalty": 10}


def greedy(rows):
    return rows[:, :, 1].argmax(axis=1)


@pytest.mark.parametrize("kind", [FIXED, STOPPING], ids=["fixed", "sequential"])
def test_each_model_is_scored_as_it_would_be_alone(kind):
    alone = [gym.make(model=model, **kind) for model in UNLIKE]
    expected = tuple(evaluate(env, greedy, 300, 5 + k) for k, env in enumerate(alone))
    drawing = gym.make_vec(num_envs=2, vectorization_mode="sync", models=UNLIKE, **kind)
    for env in (gym.make_vec(num_envs=3, models=UNLIKE, **kind), drawing):
        result = evaluate(env, greedy, 300, 5)
        assert result.results == expected
    assert result.error_db == pytest.approx(np.mean([x.error_db for x in expected]))
    if kind is STOPPING:
        assert result.risk == pytest.approx(np.mean([x.risk for x in expected]))


def test_the_intervals_cover_the_exact_mean_and_difference():
    env = gym.make(models=UNLIKE, **FIXED, epsilon=0.3)

    def first(rows):
        return np.zeros(len(rows), int)

    exact = [evaluate(env, agent, method="exact") for agent in (greedy, first)]
    assert exact[0].error_db_interval == (exact[0].error_db,) * 2
    ours, theirs = (evaluate(env, agent, 2000, method="sampled") for agent in (greedy, first))
    gap = ours.minus(theirs)
    for value, (low, high), true in (
        (ours.error_db, ours.error_db_interval, exact[0].error_db),
        (*gap, exact[0].error_db - exact[1].error_db),
    ):
        assert abs(value - true) < high - low < 1


def test_a_mean_pools_samples_or_takes_students_interval():
    scores = [(1.0, (0.4, 1.6)), (3.0, (2.2, 3.8))]
    assert mean_of(scores) == pytest.approx((2, 1.5, 2.5))
    assert mean_of(scores, are_drawn=True).high == pytest.approx(2 + 12.7062)
    assert mean_of([*scores, (math.inf, (math.inf,) * 2)]).value == math.inf
    assert math.isnan(mean_of([*scores, (-math.inf, (-math.inf,) * 2)]).value)


@pytest.mark.filterwarnings("ignore:The policy reaches the cap")
@pytest.mark.parametrize("as_probabilities", [False, True])
def test_an_agent_declares_by_the_envs_own_numbers(as_probabilities):
    def declares_the_second(rows, action_masks):
        assert rows.shape[1:] == (4, 28) and action_masks.shape[1] == 9
        return np.eye(9)[np.full(len(rows), 5)] if as_probabilities else np.full(len(rows), 5)

    env = gym.make(models=UNLIKE, **STOPPING, decision="agent")
    risks = [x.risk for x in evaluate(env, declares_the_second, method="exact").results]
    assert risks == pytest.approx([10 * (1 - 1 / model.shape[0]) for model in UNLIKE])


def test_an_agent_is_shown_each_models_table():
    tables = set()

    def reader(observations):
        tables.add(observations[0, -18:].tobytes())
        return np.zeros(len(observations), int)

    options = {"id": "AHT-Custom-v2", "horizon": 4, "observe_table": True}
    many = evaluate(gym.make(models=ALIKE, **options), reader, method="exact")
    assert tables == {model.likelihoods.astype("f4").tobytes() for model in ALIKE}
    assert evaluate(gym.make(model=ALIKE[1], **options), reader, method="exact") == many.results[1]
    assert isinstance(evaluate(gym.make(models=ALIKE[:1], **options), reader, 200), MeanResult)


@pytest.mark.parametrize(
    ("kind", "baseline"), [(FIXED, "das"), pytest.param(STOPPING, "ejs", marks=pytest.mark.heavy)]
)
def test_compare_pairs_each_agent_with_a_baseline(kind, baseline):
    env = gym.make(models=UNLIKE, **kind)
    found = compare(env, {"mine": greedy, baseline: baseline}, episodes=300, effort=0.01)
    mine, theirs = found.results
    key = "risk" if kind is STOPPING else "error_db"
    assert mine[key] == getattr(evaluate(env, greedy, 300), key)
    alone = gym.make(model=UNLIKE[2], **kind)
    own = evaluate(alone, make(baseline, alone.unwrapped.problem), 300, seed=2)
    assert found.models[2].results[1][key] == getattr(own, key)
    gap = mine[key] - theirs[key]
    if kind is FIXED:
        assert mine["vs_das"]["db"] == pytest.approx(gap)
    header, _, *lines = (line[2:-2].split(" | ") for line in str(found).splitlines())
    assert header == ["problem", "mine", baseline, "mine vs best baseline", "floor"]
    assert [line[0].split(" (")[0] for line in lines] == ["model 0", "model 1", "model 2", "mean"]
    assert float(lines[-1][3].split()[0]) == pytest.approx(gap, abs=0.006)
    with pytest.raises(InputError, match="of one model"):
        found.plot()


def test_what_needs_one_model_says_so():
    env = gym.make(models=ALIKE, **FIXED)
    other = [lambda: env, lambda: gym.make(models=ALIKE[:2], **FIXED)]
    for call, words in (
        (
            lambda: evaluate(env, make("das", env.unwrapped.problems[0]), 100),
            "built for another table",
        ),
        (lambda: evaluate(env, greedy, true_model=ALIKE[0]), "for one `model`"),
        (lambda: evaluate(wrappers.FlattenObservation(env), greedy), "'FlattenObservation'"),
        (lambda: evaluate(gym.vector.SyncVectorEnv(other), greedy), "different problems"),
        (lambda: compare(env, table_error=[0.1]), "for one model"),
        (lambda: ScoreLog(env), "one `model`"),
        (lambda: aht_agents.explain(env), "one `model`"),
    ):
        with pytest.raises(InputError, match=words):
            call()


@needs_training
@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:More --effort")
def test_an_experiment_policy_trains_on_many_models_and_is_scored_on_any():
    from stable_baselines3 import PPO

    options = {"horizon": 4, "observation": "experiments"}
    envs = aht_agents.SB3VecEnv(FIXED["id"], 4, models=UNLIKE, **options)
    envs.reset()
    for infos in (envs.reset_infos, *(envs.step(np.zeros(4, int))[3] for _ in range(5))):
        assert [info["model"] for info in infos] == [0, 1, 2, 2]
    model = PPO(aht_agents.ExperimentPolicy, envs, n_steps=8, batch_size=16, seed=0).learn(32)
    problem = load_problem(catalog.random_model(3, 6, 2, spread=1.0), horizon=4)
    larger = gym.make(model=problem, **FIXED)
    twin = PPO(aht_agents.ExperimentPolicy, larger)
    twin.policy.load_state_dict(model.policy.state_dict())
    asked = {"method": "exact", "deterministic": True}
    expected = evaluate(larger, lambda x: twin.predict(x, deterministic=True)[0], method="exact")
    model.save("ppo.zip")
    assert evaluate(larger, model, **asked) == expected
    assert evaluate(problem, make("ppo.zip", problem, allow_pickle=True), **asked) == expected
    assert evaluate(gym.make(models=[problem, *ALIKE], **FIXED), model, **asked).results[0] == (
        expected
    )
    rows = gym.make_vec(num_envs=3, model=problem, **FIXED).reset()[0]
    for shown in (rows, rows[0]):
        actions, _ = model.predict(shown, deterministic=True)
        assert np.array_equal(actions, twin.predict(shown, deterministic=True)[0])
        assert actions.shape == shown.shape[:-2]
    with pytest.raises(InputError, match="observation='experiments'"):
        model.predict(np.zeros(7))
    wrapped = wrappers.TransformObservation(larger, np.copy, None)
    low, high = evaluate(wrapped, model, 300, deterministic=True).error_db_interval
    assert low - 1 < expected.error_db < high + 1
