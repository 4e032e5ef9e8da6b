import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make, train
from aht_agents.learning.model_based import deciding, learner
from aht_agents.learning.model_based.estimating import Episodes, estimate
from aht_agents.policies.table_policy import TablePolicy, Task
from aht_gym import InputError, Model, Problem, SequentialProblem, catalog, evaluate, load_problem
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.paper import Uniform
from support import run_python

MODELS = [catalog.random_model(5, 3, 3, seed, spread=1.0) for seed in (3, 4)]
LIMITED = MODELS[0].replace(classes={"a": [0, 1], "b": [2, 3, 4]}, max_uses=3)


def random_episodes(problem, steps, seed=0):
    return learner._play(Uniform(problem), steps, np.random.default_rng(seed))


def play_in_env(problem, agent, episodes):
    """Each episode's truth and decision, with the agent's `predict` alone."""
    env_id = "AHT-Sequential-v0" if problem.stops else "AHT-Custom-v2"
    envs = gym.make_vec(env_id, episodes, model=problem, observation="counts", decision="agent")
    observations, _ = envs.reset(seed=5)
    truths, decisions = np.zeros((2, episodes), int)
    waiting = np.ones(episodes, bool)
    while waiting.any():
        observations, _, ended, _, info = envs.step(agent.predict(observations)[0])
        new = ended & waiting
        if new.any():
            truths[new], decisions[new] = info["truth"][new], info["decision"][new]
        waiting &= ~ended
    return problem.model.class_of[truths], decisions


@pytest.mark.parametrize(
    "pose", [lambda x: Problem(x, 9, target=1), lambda x: SequentialProblem(x, 50, horizon=20)]
)
def test_the_task_tells_nothing_of_the_table_or_the_prior(pose):
    other = Model(MODELS[1].likelihoods, [0.1, 0.1, 0.2, 0.2, 0.4])
    assert Task.of(pose(MODELS[0])) == Task.of(pose(other))


def test_the_task_tells_nothing_of_a_classes_members():
    few, many = (Problem(catalog.ranked_arms(3, sets), 9) for sets in (1, 4))
    assert Task.of(few) == Task.of(many)


def test_it_learns_the_world_that_it_plays_within_its_steps_and_not_the_problem():
    told, world = (SequentialProblem(x, 100, horizon=20) for x in MODELS)
    random = np.random.default_rng(0)
    steps = []

    def play(how, most):
        policy = TablePolicy(world, how) if isinstance(how, dict) else Uniform(world, how)
        episodes = learner._play(policy, most, random)
        steps.append(len(episodes.cells) + len(episodes.truths))
        return episodes

    arrays = learner.learn_from(Task.of(told), play, 50_000, 0, random)
    assert 49_000 < sum(steps) <= 50_000
    assert arrays["likelihoods"] == pytest.approx(world.model.likelihoods, abs=0.06)

    state = transitions_of(world).start(200, counts=True)
    transitions_of(world).update(state, *random.integers(3, size=(2, 200)))
    blind = replace(state, log_belief=np.full_like(state.log_belief, np.nan))
    actions = TablePolicy(world, arrays).choose(state)
    assert len(set(actions)) > 1
    assert (TablePolicy(told, arrays).choose(blind) == actions).all()


@pytest.mark.parametrize(
    ("model", "share"),
    [(catalog.feedback_coding(8), 0.2), (catalog.random_model(8, 20, 3, spread=1.0), 1.1)],
)
def test_pooling_helps_where_rows_repeat_and_does_no_harm_elsewhere(model, share):
    problem = Problem(model, 20)
    episodes = random_episodes(problem, 40_000)
    counts = np.zeros((8, np.prod(model.shape[1:])))
    np.add.at(counts, (episodes.truths.repeat(20), episodes.cells), 1)
    counts = counts.reshape(model.shape)
    plain = counts / counts.sum(axis=2, keepdims=True)
    pooled = estimate(Task.of(problem), episodes, np.random.default_rng(0))[0]["likelihoods"]
    errors = [np.square(x - model.likelihoods).mean() for x in (pooled, plain)]
    assert errors[0] < share * errors[1]


@pytest.mark.parametrize("model", [catalog.group_testing(8), catalog.random_model(8, 12, 3)])
def test_the_likely_tables_cover_the_true_one(model):
    problem = Problem(model, 20)
    episodes = random_episodes(problem, 100_000)
    _, likely = estimate(Task.of(problem), episodes, np.random.default_rng(0))
    low, high = np.quantile(likely, [0.025, 0.975], axis=0)
    assert ((low < model.likelihoods) & (model.likelihoods < high)).mean() > 0.85
    counted = episodes.totals(Task.of(problem)).sum(axis=2, keepdims=True)
    assert np.median((high - low) * np.sqrt(counted)) < 2.1  # a plain count's is under 1.96


def test_what_the_rule_reads_under_the_target_is_read_under_every_truth():
    problem = load_problem("anomaly-easy")
    task = Task.of(problem)
    random = np.random.default_rng(0)

    def play(how, steps):
        policy = TablePolicy(problem, how) if isinstance(how, dict) else Uniform(problem, how)
        return learner._play(policy, steps, random)

    model = problem.model
    arrays = {"likelihoods": model.likelihoods, "prior": model.prior, "thresholds": np.zeros(1)}
    own, repeated = (
        x.totals(task).sum(axis=2) for x in learner._explored(task, play, arrays, 60_000)
    )
    own, repeated = (x / x.sum(axis=1, keepdims=True) for x in (own, repeated))
    assert np.abs(own - own[0]).max() > 0.3
    assert np.abs(repeated - own[0]).max() < 0.03


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(8))
def test_its_threshold_keeps_the_constraint_on_drawn_models(seed):
    problem = Problem(catalog.random_model(6, 8, 4, seed), 40, 0.05)
    train(problem, "run", algo="model-based", steps=100_000, seed=seed)
    truths, decisions = play_in_env(problem, make("run", problem, decision="agent"), 60_000)
    assert 0.005 < (decisions[truths == 0] != 0).mean() < problem.epsilon


@pytest.mark.parametrize(("penalty", "low", "high"), [(30, 2, 4), (2, 1, 2)])
def test_the_stop_is_that_of_least_counted_risk(penalty, low, high):
    """A reading doubles or halves the odds. Stopping at odds of 1, 2, 4 or 8 takes 0, 3, 8 or 11
    readings in all, and makes 3, 1, 0 or 0 errors.
    """
    problem = SequentialProblem(Model([[[2 / 3, 1 / 3]], [[1 / 3, 2 / 3]]]), penalty, horizon=9)
    paths = [[1, 1, 1], [1, 1, 1], [0, 1, 1, 1, 1]]
    episodes = Episodes(np.ones(3, int), np.array([3, 3, 5]), np.concatenate(paths))
    assert low < np.exp(deciding.stop(problem, np.log(7), episodes)) < high


@pytest.mark.parametrize(
    "problem",
    [
        Problem(MODELS[0], 8, 0.1),
        SequentialProblem(MODELS[1], max_error=0.05, horizon=30),
        *(
            pytest.param(x, marks=pytest.mark.heavy)
            for x in (
                Problem(MODELS[1], 40, 0.1, target=None),
                Problem(LIMITED, 6, 0.1),
                load_problem("two-sensor", horizon=30),
                load_problem("two-sensor", horizon=30, table_uncertainty=0.05),
                load_problem(catalog.ranked_arms(3, 4), max_error=0.05, horizon=100),
            )
        ),
    ],
)
def test_its_own_decisions_keep_the_constraint_in_a_real_env(problem):
    train(problem, "run", algo="model-based", steps=50_000, seed=7)
    truths, decisions = play_in_env(problem, make("run", problem, decision="agent"), 40_000)
    missed = decisions != truths
    if problem.stops:
        assert problem.max_error / 3 < missed.mean() < problem.max_error
        return
    worst = max(missed[truths == k].mean() for k in problem.declarable)
    assert problem.epsilon / 4 < worst < problem.epsilon
    assert (decisions[missed] >= 0).mean() < 0.8


@pytest.mark.heavy
@pytest.mark.parametrize(
    "problem",
    [
        SequentialProblem(LIMITED, budget=5, costs=[1, 2, 1]),
        SequentialProblem(LIMITED, {"a": 60, "b": 20}, inconclusive=5),
        load_problem("faulty-processes"),
    ],
)
def test_it_comes_near_the_same_rule_on_the_true_table(problem):
    train(problem, "run", algo="model-based", steps=200_000, seed=7)
    learned, known = (evaluate(problem, make(x, problem), 4_000) for x in ("run", "info-gain"))
    assert learned.risk < 1.15 * known.risk


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (load_problem("anomaly-hard"), {"steps": 100_000}, "--steps must be at least 594,000"),
        (load_problem("mastermind"), {}, "max_error above 0"),
        (Problem(MODELS[0], 5), {"true_model": MODELS[1]}, "takes no true_model"),
        (
            SequentialProblem(MODELS[0], max_error=1e-4, horizon=40),
            {"steps": 9_000},
            "Raise --steps",
        ),
        (Problem(LIMITED, 5, 0.001), {"steps": 3_000}, "too few to place its threshold"),
        (Problem(MODELS[0], 2, 0.05, target=None), {"steps": 9_000}, "Raise the horizon"),
    ],
)
def test_what_it_cannot_serve_is_refused_with_a_remedy(problem, options, message):
    with pytest.raises(InputError, match=message):
        train(problem, "run", algo="model-based", **options)
    assert not Path("run/run.json").exists()


@pytest.mark.heavy
def test_it_needs_no_torch():
    code = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None, tensorboard=None)
import aht_agents, aht_gym
problem = aht_gym.load_problem("group-easy", horizon=6)
print(aht_agents.train(problem, "run", algo="model-based", steps=9000).finished)
"""
    assert run_python("-c", code).strip() == "True"


@pytest.mark.heavy
def test_its_run_works_in_every_command(cli):
    posed = "group-easy --horizon 10"
    cli(f"train {posed} --algo model-based --steps 10000 --out run")
    line = f"train {posed} --out run --resume --steps 20000 --json"
    assert cli(line).json["validation"]["steps"] == 20_000
    assert "its own declarations" in cli(f"compare {posed} --agents run --effort 0.01").out
    cli(f"explain {posed} --agents run --plot explained.png")
    cli(f"map {posed} --agents run --out map.png")
    assert "none" in cli(f"run {posed} --agent run", typed="negative\n" * 10).out
    with pytest.raises(InputError, match="observation='counts'"):
        make("run", load_problem("run")).predict(np.ones(11))
    line = "bench --agent model-based --only group-easy --steps 30000 --out bench --workers 1"
    cli(line)
    report = json.loads(Path("bench/bench.json").read_text())
    assert report["protocol"]["track"] == "outcomes"
    assert report["problems"][0]["runs"][0]["decided_by"] == "agent"
    pytest.importorskip("minari")
    assert cli(f"record {posed} --agent run --episodes 3 --out data --json").json["steps"] == 30
