import os
import signal
from pathlib import Path

import pytest

from aht_agents.stored import runs
from aht_agents.stored.journal import current, replace_together, settle
from aht_gym import Problem, catalog

NAMES = ("run.json", "policy.npz", "best.zip")


def replace_until_killed(folder, calls):
    """In a child that is killed just before its `calls`-th change to the disk."""
    if (child := os.fork()) == 0:

        def fatal(function):
            def counted(*arguments, **keywords):
                nonlocal calls
                if (calls := calls - 1) < 0:
                    os.kill(os.getpid(), signal.SIGKILL)
                return function(*arguments, **keywords)

            return counted

        for name in ("replace", "rename", "rmdir", "fsync", "mkdir"):
            setattr(os, name, fatal(getattr(os, name)))
        try:
            replace_together(folder, dict.fromkeys(NAMES, b"new"))
        finally:
            os._exit(0)
    return os.waitpid(child, 0)[1] != 0


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_moment_leaves_the_old_files_or_the_new():
    states, killed = [], True
    while killed:
        folder = Path(str(len(states)))
        replace_together(folder, dict.fromkeys(NAMES, b"old"))
        killed = replace_until_killed(folder, len(states))
        (state,) = {current(folder, name).read_bytes() for name in NAMES}
        settle(folder)
        assert {x.name: x.read_bytes() for x in folder.iterdir()} == dict.fromkeys(NAMES, state)
        states.append(state)
    assert states == sorted(states, reverse=True)
    assert states.count(b"old") > 3 < states.count(b"new")


@pytest.mark.heavy
def test_the_run_of_the_largest_model_reads_back():
    run = runs.Run(Problem(catalog.random_model(1000, 1000, 2)), "large", "ppo", 0, 1, None, {})
    replace_together(Path("run"), {runs.RECORD: run.record(Path("run"))})
    assert runs.read_run(Path("run")) == run
