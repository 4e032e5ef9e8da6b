import json
import signal
import subprocess
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from aht_agents import make, train
from aht_agents.learning.checkpointing import replaces
from aht_agents.learning.learner import learner_of
from aht_agents.learning.optimiser import Soap
from aht_agents.policies.learned import LogitPolicy
from aht_gym import evaluate, load_problem
from aht_gym.core.state import State
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.results.error_results import as_reached
from support import COMMAND, run_python, small_problem, wait_until


@pytest.mark.heavy
def test_a_short_run_beats_ors_and_is_scored_without_torch(cli):
    done = cli("train four-sensor --horizon 100 --steps 400000 --out run --json")
    assert done.err.count("validation") == 11
    line = "compare four-sensor --horizon 100 --agents ors,run --effort 0.01 --json"
    code = "import sys; sys.modules['torch'] = None; from aht_agents.cli import main;main()"
    ors, learned = json.loads(run_python("-c", code, *line.split()))["results"]
    assert learned["error_db"] < ors["error_db"] - 3.5
    assert learned["vs_das"]["interval"][1] < 0.3
    history = json.loads(Path("run/run.json").read_text())["history"]
    assert done.json["validation"]["error_db"] == min(row["error_db"] for row in history)
    logged = EventAccumulator("run/tensorboard").Reload()
    assert [x.value for x in logged.Scalars("validation/error_db")] == pytest.approx(
        [row["error_db"] for row in history]
    )
    assert logged.Scalars("validation/das_db")[0].value == pytest.approx(done.json["das_db"])


@pytest.mark.parametrize(
    ("algo", "kind", "target"),
    [
        ("ppo", PPO, None),
        ("stock-ppo", PPO, 0),
        ("shared-ppo", PPO, None),
        ("maskable-ppo", MaskablePPO, None),
        ("recurrent-ppo", RecurrentPPO, 0),
        ("dqn", DQN, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:No policy can reach")
@pytest.mark.heavy
def test_the_plain_arrays_play_as_the_checkpoint_does(algo, kind, target, monkeypatch):
    monkeypatch.setattr(LogitPolicy, "sampling", lambda self: self)  # keep the likeliest action
    problem = load_problem("four-sensor", horizon=15, target=target)
    run = train(problem, "run", algo=algo, steps=8_000)
    agent, model = make("run", problem), kind.load("run/best.zip")
    ours = evaluate(problem, agent, 500, method="plain")
    theirs = evaluate(problem, model, 500, method="plain", deterministic=True)
    assert ours.psi == pytest.approx(theirs.psi, abs=0.02)
    # At this horizon every symmetric score is ∞, so compare the errors at the ψ that is reached.
    our_error, their_error = (as_reached(x.to_dict())["error_db"] for x in (ours, theirs))
    assert np.isfinite(our_error) and our_error == pytest.approx(their_error, abs=0.02)
    env = gym.make_vec(
        "AHT-Custom-v2",
        20,
        model=problem,
        observation=run.settings["env"]["observation"],
        autoreset_mode="SameStep",
    )
    (observations, _), states, starts = env.reset(seed=0), [None, None], np.ones(20, dtype=bool)
    masks = {"action_masks": np.tile(np.arange(8) < 4, (20, 1))} if kind is MaskablePPO else {}
    for _ in range(35):
        actions, states[0] = agent.predict(observations, states[0], starts)
        expected, states[1] = model.predict(
            observations, states[1], starts, deterministic=True, **masks
        )
        assert np.mean(actions == expected) > 0.9
        observations, _, starts, _, _ = env.step(actions)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_lookahead_is_exact_at_the_last_step(symmetric):
    problem = small_problem(1, hypotheses=3, symmetric=symmetric)
    learner = learner_of("ppo")
    model = learner.build(problem, learner.plan(problem)[1], 0)
    prior, p = problem.model.prior, problem.model.likelihoods
    cost, belief = 2.0, np.array([0.55, 0.3, 0.15])
    model.set_thresholds(np.log(cost * (1 - prior) / prior)[list(problem.declarable)])
    with torch.no_grad():
        (found,) = model._look_ahead(State.at(np.log(belief)[:, None], problem.horizon - 1))
    joint = belief[:, None, None] * p
    shortfalls = np.minimum(joint, cost * (joint.sum(axis=0) - joint)).sum(axis=2)
    assert found == pytest.approx(
        1 / (3 * prior) @ shortfalls
        if symmetric
        else shortfalls[problem.target] / belief[problem.target]
    )


def test_the_optimiser_solves_an_ill_conditioned_regression_that_adam_does_not():
    losses = []
    for optimiser in (Soap, torch.optim.Adam):
        torch.manual_seed(0)
        inputs = torch.randn(256, 1) + 0.02 * torch.randn(256, 6)
        goal, layer = inputs[:, :2] - inputs[:, 2:4], torch.nn.Linear(6, 2)
        descent = optimiser(layer.parameters(), lr=0.01)
        for _ in range(200):
            descent.zero_grad()
            loss = (layer(inputs) - goal).square().mean()
            loss.backward()
            descent.step()
        losses.append(loss.item())
    assert losses[0] < losses[1] / 3


def test_a_seed_repeats():
    problem = load_problem("two-sensor", horizon=10)
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train(problem, name, seed=seed, steps=20_000)
    a, b, c = (np.load(f"{name}/policy.npz")["weight1"].tolist() for name in "abc")
    assert a == b != c


@pytest.mark.heavy
def test_a_warm_start_imitates_and_says_so(cli):
    assert (
        "started from das"
        in cli("train four-sensor --horizon 40 --steps 1 --warm-start das --out run").out
    )
    record = json.loads(Path("run/run.json").read_text())
    assert record["history"][0]["error_db"] == pytest.approx(record["das_db"], abs=0.5)
    assert (
        "run (started from das)"
        in cli("compare four-sensor --horizon 40 --agents run --effort 0.01").out
    )


@pytest.mark.parametrize(
    ("how", "code"),
    [(signal.SIGINT, 130), (signal.SIGKILL, -9)],
)
@pytest.mark.heavy
def test_a_stopped_run_is_usable_and_resumes(cli, how, code):
    line = "train two-sensor --horizon 20 --steps 300000 --out run"
    record = Path("run/run.json")
    # A test runner in the background would pass on its deafness to Ctrl-C.
    with subprocess.Popen(
        [*COMMAND, *line.split()], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_until(lambda: record.exists() and json.loads(record.read_text())["steps_done"])
        process.send_signal(how)
    assert process.returncode == code
    before = json.loads(record.read_text())["history"]
    assert (
        "run (unfinished)" in cli("compare two-sensor --horizon 20 --agents run --effort 0.01").out
    )
    assert "--resume" in cli(line, code=2).err
    assert "has seed 0" in cli(f"{line} --resume --seed 4", code=2).err
    cli(f"{line} --resume")
    after = json.loads(record.read_text())["history"]
    assert after[: len(before)] == before
    assert len(after) == 11
    assert after[-1]["steps"] >= 300_000


def test_other_files_are_never_lost(cli):
    Path("run").mkdir()
    Path("run/notes.txt").write_text("mine")
    line = "train two-sensor --horizon 5 --steps 1 --out run"
    assert "not empty" in cli(line, code=2).err
    for _ in range(2):
        cli(f"{line} --force")
    assert "Did you mean 'dqn'" in cli(f"{line} --force --algo dqm", code=2).err
    assert Path("run/notes.txt").read_text() == "mine"
    assert Path("run/policy.npz").exists()


def test_a_noisy_validation_keeps_the_later_checkpoint_unless_it_is_clearly_worse():
    report = kind_of(load_problem("two-sensor")).report

    def scored(low, error, high):
        return {"error_db": error, "error_db_interval": (low, high), "psi": 0.95}

    assert replaces(report, scored(-20.2, -20.1, -20.0), scored(-20.1, -20.0, -19.9))
    assert not replaces(report, scored(-20.1, -20.0, -19.9), scored(-20.2, -20.1, -20.0))
    assert replaces(report, scored(-130, -11, -10), scored(-130, -100, -90))
    assert not replaces(report, scored(-30, -11, -10), scored(-130, -100, -90))
