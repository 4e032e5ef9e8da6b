"""`make`: an agent from whatever names one."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from aht_agents.agent import Agent
from aht_agents.baselines import BASELINES, baseline
from aht_agents.outside import OutsideAgent, from_factory, names_a_factory
from aht_agents.stoppers import SEQUENTIAL_BASELINES, stopper
from aht_agents.stored.saved import load_agent
from aht_gym import limits
from aht_gym.errors import InputError, listing, unknown
from aht_gym.files.text import read_bytes
from aht_gym.problem import Problem
from aht_gym.sequential import AnyProblem, SequentialProblem
from aht_gym.strategies.paper import Adaptive
from aht_gym.strategies.stopping import Stopping


def make(
    name: str | os.PathLike,
    problem: AnyProblem,
    *,
    seed: int | None = None,
    decision: str | None = None,
    allow_pickle: bool = False,
    thresholds: Sequence[float] | None = None,
) -> Agent:
    """An agent for `problem`.

    Args:
        name: One of `BASELINES` or `SEQUENTIAL_BASELINES`, a run folder that `train` wrote, a
            Stable-Baselines3 zip, or "package.module:factory" for a function from the problem to
            what `evaluate` takes.
        seed: For the draws that a randomised strategy makes in `predict`.
        decision: The env's option, if it is not the env's default. With "agent" at a fixed horizon
            the agent declares by the calibrated rule; with "rule" it never declares.
        allow_pickle: Read a zip. That can run any code, so allow it only for files that you trust.
        thresholds: For `sprt`: LOW and HIGH, on the second hypothesis's log-likelihood ratio to the
            first. By default its stop is tuned.
    """
    if not isinstance(problem, Problem | SequentialProblem):
        raise InputError(f"make needs a Problem, not {type(problem).__name__}.")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"An agent is made from a name or a run folder, not from {name!r}.")
    folded, known = name.casefold() if isinstance(name, str) else "", baselines_of(problem)
    if thresholds is not None and folded != "sprt":
        raise InputError(f"Thresholds are for sprt, not for {name}.")
    if (
        folded not in known
        and folded in BASELINES + SEQUENTIAL_BASELINES
        and not Path(name).exists()
    ):
        other = "the sequential problem" if known == BASELINES else "the fixed horizon"
        raise InputError(f"{name} belongs to {other}. For this one, choose from {listing(known)}.")
    if isinstance(problem, SequentialProblem) and folded in known:
        rule = stopper(folded, problem, thresholds)
        settled = (
            {"thresholds": thresholds}
            if thresholds is not None
            else {"bar": rule.bar}
            if type(rule) is Stopping
            else {}
        )
        return Agent(str(name), rule, seed, decision, settled)
    if isinstance(problem, Problem) and folded in known:
        policy = baseline(folded, problem)
        details = {"tilt": policy.tilt} if isinstance(policy, Adaptive) else {}
        return Agent(str(name), policy, seed, decision, details)
    if names_a_factory(name):
        return from_factory(str(name), problem)
    folder = Path(name).expanduser()
    if folder.suffix.lower() == ".zip" and not folder.is_dir():
        return _from_archive(folder, problem, allow_pickle)
    if len(folder.parts) < 2 and not folder.exists():
        raise unknown("agent", str(name), known)
    return load_agent(folder, problem, decision)


def baselines_of(problem: AnyProblem) -> tuple[str, ...]:
    return SEQUENTIAL_BASELINES if isinstance(problem, SequentialProblem) else BASELINES


def _from_archive(path: Path, problem: AnyProblem, allow_pickle: bool) -> Agent:
    content = hashlib.sha256(read_bytes(path, limits.DATA_FILE_BYTES)).hexdigest()
    if not allow_pickle:
        raise InputError(
            f"Reading {path} unpickles it, which can run any code. If you trust the file, pass "
            "--allow-pickle (allow_pickle=True)."
        )
    from aht_agents.learning.archives import load_archive

    return OutsideAgent(str(path), load_archive(path), problem, f"archive {content}")
