"""`make`: an agent from whatever names one."""

import hashlib
import os
from pathlib import Path

from aht_agents.agent import Agent
from aht_agents.baselines import BASELINES, baseline
from aht_agents.outside import OutsideAgent, from_factory, names_a_factory
from aht_agents.stored.saved import load_agent
from aht_gym import limits
from aht_gym.errors import InputError, unknown
from aht_gym.files.text import read_bytes
from aht_gym.problem import Problem
from aht_gym.strategies.paper import Adaptive


def make(
    name: str | os.PathLike,
    problem: Problem,
    *,
    seed: int | None = None,
    decision: str = "rule",
    allow_pickle: bool = False,
) -> Agent:
    """An agent for `problem`.

    Args:
        name: One of `BASELINES`, a run folder that `train` wrote, a Stable-Baselines3 zip, or
            "package.module:factory" for a function from the problem to what `evaluate` takes.
        seed: For the draws that a randomised strategy makes in `predict`.
        decision: "agent" to play an env with that option: the agent then declares by the
            calibrated rule.
        allow_pickle: Read a zip. That can run any code, so allow it only for files that you trust.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"make needs a Problem, not {type(problem).__name__}.")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"An agent is made from a name or a run folder, not from {name!r}.")
    if isinstance(name, str) and name.casefold() in BASELINES:
        policy = baseline(name.casefold(), problem)
        details = {"tilt": policy.tilt} if isinstance(policy, Adaptive) else {}
        return Agent(name, policy, seed, decision, details)
    if names_a_factory(name):
        return from_factory(str(name), problem)
    folder = Path(name).expanduser()
    if folder.suffix.lower() == ".zip" and not folder.is_dir():
        return _from_archive(folder, problem, allow_pickle)
    if len(folder.parts) < 2 and not folder.exists():
        raise unknown("agent", str(name), BASELINES)
    return load_agent(folder, problem, decision)


def _from_archive(path: Path, problem: Problem, allow_pickle: bool) -> Agent:
    content = hashlib.sha256(read_bytes(path, limits.DATA_FILE_BYTES)).hexdigest()
    if not allow_pickle:
        raise InputError(
            f"Reading {path} unpickles it, which can run any code. If you trust the file, pass "
            "--allow-pickle (allow_pickle=True)."
        )
    from aht_agents.learning.archives import load_archive

    return OutsideAgent(str(path), load_archive(path), problem, f"archive {content}")
