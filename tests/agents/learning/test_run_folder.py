"""Busy folders, kills and resuming."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

from aht_agents import make, train
from aht_agents.learning.supervision import Supervisor
from aht_gym import load_problem
from support import COMMAND, wait_until

PROBLEM = load_problem("two-sensor", horizon=10)
LINE = "train two-sensor --horizon 10 --out run"


@pytest.mark.heavy
def test_a_second_training_is_refused_and_the_first_finishes(cli):
    with subprocess.Popen([*COMMAND, *LINE.split(), "--steps", "50000"]) as first:
        wait_until(Path("run/run.json").exists)
        first.send_signal(signal.SIGSTOP)
        try:
            for flag in ("", "--force", "--resume"):
                assert "in use" in cli(f"{LINE} {flag}", code=2).err
        finally:
            first.send_signal(signal.SIGCONT)
    assert first.returncode == 0
    assert make("run", PROBLEM).details["finished"]


def test_the_old_run_stays_until_its_replacement_has_learned():
    train(PROBLEM, "run", steps=1)
    old, seen = make("run", PROBLEM).identity, []
    watcher = lambda run, done: seen.append(make("run", PROBLEM).identity == old)  # noqa: E731
    train(PROBLEM, "run", steps=20_000, seed=1, overwrite=True, watcher=watcher)
    assert seen[0] and not seen[-1]
    assert len(list(Path("run/tensorboard").iterdir())) == 1


def test_a_resumed_run_starts_from_the_saved_weights(monkeypatch):
    train(PROBLEM, "run", steps=20_000)
    saved, begun = PPO.load("run/checkpoint.zip").policy.parameters_to_vector(), []
    start = Supervisor._on_training_start

    def noted(self):
        begun.append(self.model.policy.parameters_to_vector())
        start(self)

    monkeypatch.setattr(Supervisor, "_on_training_start", noted)
    train(PROBLEM, "run", steps=50_000, resume=True)
    np.testing.assert_array_equal(begun, [saved])
    assert json.loads(Path("run/run.json").read_text())["steps_done"] >= 50_000
