"""Live logs, and the text env's transcripts."""

import json
from pathlib import Path

import gymnasium as gym
import pytest

from aht_gym import evaluate
from support import recorded


def test_a_live_log_resumes(copy_of, cli):
    copy_of(1)
    assert cli("run model.json --log live.jsonl --json", code=1).json["step"] == 4


@pytest.mark.parametrize(
    ("version", "log"),
    [(2, "live.jsonl"), (2, "live-stop.jsonl"), (4, "from-table.jsonl"), (5, "pretrained.jsonl")],
)
def test_a_live_log_resumes_with_its_belief(copy_of, cli, version, log):
    copy_of(version)
    then = recorded(version, "scores")[log]
    asked = cli(f"run {then['problem']} --log {log} --json", code=1).json
    assert (asked["step"], asked["belief"]) == (then["step"], pytest.approx(then["belief"]))


def test_a_live_log_whose_table_has_changed_resumes_with_its_own_model(copy_of, cli):
    copy_of(4)
    log = "from-table.jsonl"
    then = recorded(4, "scores")[log]
    Path("tests.csv").write_text("test,sensitivity,specificity\nswab,60%,97%\nblood,95%,90%\n")
    assert f"give {log} as the problem" in cli(f"run {then['problem']} --log {log}", code=2).err
    asked = cli(f"run {log} --agent das --log {log} --json", code=1).json
    assert (asked["step"], asked["belief"]) == (then["step"], pytest.approx(then["belief"]))


def test_a_live_log_with_an_unavailable_test_resumes(copy_of, cli):
    copy_of(3)
    then = recorded(3, "scores")["unavailable.jsonl"]
    asked = cli(f"run {then['problem']} --log unavailable.jsonl --json", code=1).json
    assert asked["experiment"] == then["ask"]["experiment"] != "cold start"
    assert asked["belief"] == pytest.approx(then["ask"]["belief"])
    assert set(then["ask"]) <= set(asked)


def test_the_replies_of_a_transcript_give_that_transcript_again(copy_of):
    copy_of(4)
    stored = list(map(json.loads, Path("transcripts.jsonl").read_text().splitlines()))
    replies = iter(x["content"] for episode in stored for x in episode["messages"][1::2])
    env = gym.make("AHT-Text-v0", tier="easy")
    played = evaluate(env, lambda _: next(replies), len(stored)).transcripts
    for now, then in zip(played, stored, strict=True):
        assert set(then) <= set(now)
        assert (now["seed"], now["messages"]) == (then["seed"], then["messages"])
        assert now["regret_from"] == pytest.approx(then["regret_from"])
