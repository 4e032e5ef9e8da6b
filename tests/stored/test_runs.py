import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, evaluate, load_problem
from support import needs_training, recorded

EXACTLY = "--method exact --effort 0.01 --json"


def test_format_1_scores_as_it_did(copy_of):
    copy_of(1)
    problem = load_problem("four-sensor", horizon=12)
    then = json.loads(Path("run-score.json").read_text())["results"][0]["error_db"]
    now = evaluate(problem, make("run", problem), method="exact").error_db
    assert now == pytest.approx(then, abs=1e-4)


@needs_training
def test_format_1_finds_its_optimiser_and_resumes(copy_of, cli):
    from stable_baselines3 import PPO

    copy_of(1)
    optimiser = type(PPO.load("run/checkpoint.zip").policy.optimizer)
    assert f"{optimiser.__module__}.{optimiser.__name__}" == "aht_agents.learning.optimiser.Soap"
    line = "train four-sensor --horizon 12 --out run --resume --steps 110000 --json"
    assert cli(line).json["steps_done"] >= 110_000


@pytest.mark.parametrize(
    ("version", "run", "steps"),
    [
        (2, "evolved", 400_000),
        (2, "evolved-stop", 400_000),
        (2, "evolved-gauge", 400_000),
        (3, "actor-critic", 30_000),
        (3, "actor-critic-fixed", 30_000),
        (4, "shared-ppo", 40_000),
        (4, "from-table", 60_000),
        pytest.param(5, "ppo", 40_000, marks=pytest.mark.heavy),
        pytest.param(5, "shared-ppo", 40_000, marks=pytest.mark.heavy),
    ],
)
def test_a_later_format_scores_as_it_did_and_resumes(copy_of, cli, version, run, steps):
    copy_of(version)
    then = recorded(version, "scores")[run]
    (now,) = cli(f"compare {then['problem']} --agents {run} {EXACTLY}").json["results"]
    assert now["error_db"] == pytest.approx(then["error_db"], abs=1e-6)
    pytest.importorskip("sb3_contrib")
    line = f"train {then['problem']} --out {run} --resume --steps {steps} --json"
    assert cli(line).json["steps_done"] >= steps


@pytest.mark.filterwarnings("ignore:.*reaches the cap of 12")
@pytest.mark.parametrize("run", ["model-based", "model-based-stop"])
def test_a_learned_table_scores_as_it_did(copy_of, run):
    copy_of(6)
    problem = load_problem(run)
    then = recorded(6, "model-based-scores")[run]
    assert evaluate(problem, make(run, problem), method="exact").error_db == pytest.approx(then)


@needs_training
def test_a_users_own_zip_with_the_experiment_policy_scores_as_it_did(copy_of, cli):
    from stable_baselines3 import PPO

    copy_of(4)
    then = recorded(4, "scores")["own.zip"]
    problem = load_problem("four-sensor", horizon=8)
    now = evaluate(problem, PPO.load("own.zip"), method="exact", deterministic=True)
    assert now.error_db == pytest.approx(then["error_db"], abs=1e-6)
    line = f"compare {then['problem']} --agents own.zip --allow-pickle {EXACTLY}"
    assert cli(line).json["results"][0]["error_db"] <= then["error_db"] + 1e-6


@needs_training
def test_a_users_own_zip_from_a_dense_id_scores_as_it_did(copy_of):
    from stable_baselines3 import PPO

    copy_of(5)
    env = gym.make("AHT-FourSensor-Dense-v0", horizon=8)
    now = evaluate(env, PPO.load("own.zip", env), method="exact", deterministic=True)
    assert now.error_db == pytest.approx(recorded(5, "scores")["own.zip"]["error_db"], abs=1e-6)


def test_a_run_whose_table_has_changed_opens_with_its_own_model(copy_of, cli):
    copy_of(4)
    Path("tests.csv").write_text("test,sensitivity,specificity\nswab,60%,97%\nblood,95%,90%\n")
    refusal = cli(f"compare tests.csv --horizon 6 --agents from-table {EXACTLY}", code=2).err
    assert "give from-table as the problem" in refusal
    (now,) = cli(f"compare from-table --agents from-table {EXACTLY}").json["results"]
    assert now["error_db"] == pytest.approx(recorded(4, "scores")["from-table"]["error_db"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"source": "two-sensor", "horizon": 12}, "another model, four-sensor"),
        ({"source": "four-sensor", "horizon": 13}, "--horizon 12"),
        ({"source": "four-sensor", "horizon": 12, "target": None}, "--target '0'"),
    ],
)
def test_a_run_for_another_problem_is_refused_by_name(copy_of, keywords, message):
    copy_of(1)
    with pytest.raises(InputError, match=message):
        make("run", load_problem(**keywords))


def test_a_policy_is_never_unpickled(copy_of):
    class Trap:
        def __reduce__(self):
            return open, ("sprung", "w")

    copy_of(1)
    np.savez("run/policy.npz", format=1, weight0=np.array([Trap()]))
    with pytest.raises(InputError, match="not a policy"):
        make("run", load_problem("four-sensor", horizon=12))
    assert not Path("sprung").exists()
