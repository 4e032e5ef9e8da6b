"""What released main offered, as recorded in tests/stored/released*. Never edit those files."""

import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
import typer

from aht_agents.cli import app
from aht_gym import load_problem
from support import STORED, assert_keeps_arguments, assert_keeps_members, needs_training, recorded

RELEASES = ("released", "released-2", "released-3")


ENVS, SEQUENTIAL_ENVS = recorded("released", "envs"), recorded("released-2", "envs")
NAMES, FLAGS = (
    [item for folder in RELEASES for item in recorded(folder, name).items()]
    for name in ("names", "flags")
)


@pytest.mark.parametrize(("name", "then"), NAMES, ids=[name for name, _ in NAMES])
def test_a_public_name_takes_its_arguments_in_their_order(name, then):
    assert_keeps_arguments(name, then)


@pytest.mark.parametrize("name", recorded("released-3", "members"))
def test_a_public_class_keeps_its_members(name):
    assert_keeps_members(name, recorded("released-3", "members")[name])


def test_a_plain_model_has_no_urn():
    assert load_problem("two-sensor").model.urn is None


@pytest.mark.parametrize(("command", "then"), FLAGS, ids=[name for name, _ in FLAGS])
def test_a_command_keeps_its_flags(command, then):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(then) <= {flag for x in parameters for flag in x.opts + x.secondary_opts}


@pytest.mark.parametrize("env_id", ENVS)
def test_an_env_keeps_its_entry_points_threshold_and_trajectory(env_id):
    env, then = gym.make(env_id), ENVS[env_id]
    assert env.spec.entry_point == "aht_gym.envs.single:HypothesisTestingEnv"
    assert env.spec.vector_entry_point == "aht_gym.envs.vector:HypothesisTestingVectorEnv"
    env.reset(seed=7)
    infos = [env.step(t * 7 % env.action_space.n)[4] for t in range(len(then["outcomes"]))]
    assert "".join(str(info["outcome"]) for info in infos) == then["outcomes"]
    assert infos[-1] == pytest.approx(then["last"], rel=1e-9)
    assert env.unwrapped.threshold == pytest.approx(then["threshold"], rel=1e-9)


def test_a_pickled_problem_and_its_model_open():
    problem = pickle.loads((STORED / "released" / "problem.pickle").read_bytes())
    assert problem == load_problem(STORED / "format-1" / "model.json")
    assert load_problem(problem.model, horizon=3).model.bins == {"heat": (20.5,)}


@needs_training
def test_a_checkpoint_finds_its_optimiser():
    from stable_baselines3 import PPO

    optimiser = type(PPO.load(STORED / "format-1" / "run" / "checkpoint.zip").policy.optimizer)
    assert f"{optimiser.__module__}.{optimiser.__name__}" == "aht_agents.learning.optimiser.Soap"


@pytest.mark.parametrize("then", SEQUENTIAL_ENVS.values(), ids=SEQUENTIAL_ENVS)
def test_a_sequential_env_keeps_its_entry_points_and_trajectory(then):
    env = gym.make(then["id"], **then["options"])
    assert env.spec.entry_point == "aht_gym.envs.sequential:SequentialTestingEnv"
    assert env.spec.vector_entry_point == "aht_gym.envs.sequential:SequentialTestingVectorEnv"
    env.reset(seed=7)
    count = env.unwrapped.problem.model.shape[1]
    steps = [
        env.step(t * 7 % count if t < 40 or then["options"] else count)
        for t in range(len(then["outcomes"]))
    ]
    assert [step[4]["outcome"] for step in steps] == then["outcomes"]
    assert sum(step[1] for step in steps) == pytest.approx(then["total"], rel=1e-9)
    assert steps[-1][4] == then["last"]
    assert steps[-1][0][-6:] == pytest.approx(then["observation"], rel=1e-5)


def test_pickled_values_of_the_second_release_open_and_work():
    from aht_agents import make
    from aht_gym import InputError, Problem, SequentialProblem, evaluate

    old = pickle.loads((STORED / "released-2" / "values.pickle").read_bytes())
    fitted, sequential, gauge = old["fitted"], old["sequential"], old["gauge"]
    again = evaluate(fitted, make("das", fitted))
    assert again.minus(old["result"]).db == pytest.approx(0, abs=1e-9)
    assert old["sampled"].minus(again).db == pytest.approx(0, abs=0.5)
    assert getattr(fitted.model, "urn").shape == fitted.model.shape  # noqa: B009
    assert sequential == SequentialProblem(sequential.model, 50, costs=[1, 2], inconclusive=20)
    assert evaluate(sequential, make("ejs", sequential)).risk == pytest.approx(old["risk"].risk)
    assert old["risk"].to_dict()["risk"] >= old["risk_bounds"].risk_floor > 0
    short = Problem(gauge, 4)
    assert evaluate(short, make("das", short)).error_db_interval[1] >= old["bounds"].best_db
    assert getattr(gauge.quantised["clicks"], "chances").sum() == pytest.approx(2)  # noqa: B009
    assert old["game"].alpha == pytest.approx([0.5, 0.5]) and old["replay"].to_dict()["agrees"]
    assert isinstance(old["error"], InputError)


class TestFoldersOfTheSecondRelease:
    SCORES = recorded("released-2", "scores")

    @pytest.fixture(autouse=True)
    def a_copy(self, tmp_path):
        shutil.copytree(STORED / "released-2", tmp_path, dirs_exist_ok=True)

    @pytest.mark.parametrize("run", ["evolved", "evolved-stop", "evolved-gauge"])
    def test_an_evolved_run_scores_as_it_did_and_resumes(self, run, cli):
        then = self.SCORES[run]
        line = f"compare {then['problem']} --agents {run} --method exact --effort 0.01 --json"
        assert cli(line).json["results"][0]["error_db"] == pytest.approx(then["error_db"], abs=1e-6)
        pytest.importorskip("sb3_contrib")
        line = f"train {then['problem']} --out {run} --resume --steps 400000 --json"
        assert cli(line).json["steps_done"] >= 400_000

    @pytest.mark.parametrize("log", ["live.jsonl", "live-stop.jsonl"])
    def test_a_log_on_a_continuous_model_resumes_with_its_belief(self, log, cli):
        then = self.SCORES[log]
        asked = cli(f"run {then['problem']} --log {log} --json", code=1).json
        assert (asked["step"], asked["belief"]) == (then["step"], pytest.approx(then["belief"]))

    @pytest.mark.parametrize("folder", ["bench", "bench-stop"])
    def test_a_bench_folder_is_reused(self, folder, cli):
        then, cells = self.SCORES[folder], set(Path(folder, "cells").iterdir())
        assert cli(f"bench {then['flags']} --out {folder} --json").json["iqm"] == then["iqm"]
        assert set(Path(folder, "cells").iterdir()) == cells


SPECS = recorded("released-3", "specs")


@pytest.mark.parametrize("env_id", SPECS)
def test_a_saved_env_spec_makes_the_same_env(env_id):
    then = SPECS[env_id]
    spec = gym.envs.registration.EnvSpec.from_json(then["spec"])
    env = gym.make(spec)
    env.reset(seed=7)
    experiments = env.unwrapped.problem.model.shape[1]
    steps = [env.step(t % experiments) for t in range(len(then["outcomes"]))]
    assert [step[4]["outcome"] for step in steps] == then["outcomes"]
    assert steps[-1][0].sum(dtype=float) == pytest.approx(then["observation_sum"], abs=1e-4)
    assert gym.make_vec(spec, 2).single_observation_space == env.observation_space


class TestFilesOfTheThirdRelease:
    SCORES = recorded("released-3", "scores")

    @pytest.fixture(autouse=True)
    def a_copy(self, tmp_path):
        shutil.copytree(STORED / "released-3", tmp_path, dirs_exist_ok=True)

    @pytest.mark.parametrize("run", ["actor-critic", "actor-critic-fixed"])
    def test_an_actor_critic_run_scores_as_it_did_and_resumes(self, run, cli):
        then = self.SCORES[run]
        line = f"compare {then['problem']} --agents {run} --method exact --effort 0.01 --json"
        assert cli(line).json["results"][0]["error_db"] == pytest.approx(then["error_db"], abs=1e-6)
        pytest.importorskip("sb3_contrib")
        line = f"train {then['problem']} --out {run} --resume --steps 30000 --json"
        assert cli(line).json["steps_done"] >= 30_000

    def test_a_counted_rule_is_still_quoted_and_followed(self, cli):
        then = self.SCORES["subjects.json"]
        assert f"{then['error']:.2%}" in cli("run subjects.json", typed="?\n?\n?\n").err
        for typed, decision in (("no\n100\n", "sound"), ("yes\n110\n21\n", "cracked")):
            assert cli("run subjects.json --json", typed=typed).lines[-1]["decision"] == decision

    def test_a_log_with_an_unavailable_test_resumes(self, cli):
        then = self.SCORES["unavailable.jsonl"]
        asked = cli(f"run {then['problem']} --log unavailable.jsonl --json", code=1).json
        assert asked["experiment"] == then["ask"]["experiment"] != "cold start"
        assert asked["belief"] == pytest.approx(then["ask"]["belief"])
        assert set(then["ask"]) <= set(asked)

    def test_a_bench_folder_is_reused(self, cli):
        then = self.SCORES["bench"]
        cells = set(Path("bench", "cells").iterdir())
        assert cli(f"bench {then['flags']} --out bench --json").json["iqm"] == then["iqm"]
        assert set(Path("bench", "cells").iterdir()) == cells

    def test_pickled_values_open_and_work(self):
        from aht_agents import make
        from aht_gym import evaluate

        old = pickle.loads(Path("values.pickle").read_bytes())
        assert old["subjects"] == load_problem("subjects.json")
        assert old["pump"] == load_problem("pump.toml")
        gauge = load_problem(STORED / "released-2" / "gauge.toml")
        assert old["gauge"].to_dict() == gauge.to_dict()
        assert old["gauge"].model.bins == gauge.model.bins
        # The bins' probabilities are computed on loading, and processors round `exp` differently.
        table = pytest.approx(gauge.model.likelihoods, rel=1e-13, abs=0)
        assert old["gauge"].model.likelihoods == table
        again = evaluate(old["problem"], old["agent"])
        assert again.minus(old["result"]).db == pytest.approx(0, abs=1e-9)
        assert old["sampled"].minus(again).db == pytest.approx(0, abs=0.5)
        assert old["bounds"].best_db <= again.error_db
        risk = evaluate(old["pump"], make("info-gain", old["pump"])).risk
        assert old["risk"].to_dict()["risk"] == pytest.approx(risk)
        assert old["risk_bounds"].risk_floor <= risk
        assert old["replay"].to_dict()["counted"]["error"] > 0
