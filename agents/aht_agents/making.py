"""`make`: an agent from whatever names one."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from aht_agents import pretrained
from aht_agents.agent import Agent
from aht_agents.outside import OutsideAgent, from_factory, names_a_factory
from aht_agents.stored.saved import load_agent
from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, unknown
from aht_gym._utils.extras import require
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.streams import check_seed
from aht_gym.evaluation.agent_spec import AgentSpec
from aht_gym.files.loading import as_problem
from aht_gym.files.text import read_bytes
from aht_gym.registration import registered_agents
from aht_gym.scorecards.counted_rules import PROTOCOL, counted_policy
from aht_gym.scorecards.sequential.baselines import wald
from aht_gym.scorecards.table import kind_named, kind_of, kind_with_baseline

BASELINES = tuple(kind_named("fixed-horizon").baselines)
"""The names that `make` knows for a fixed horizon."""

SEQUENTIAL_BASELINES = tuple(kind_named("sequential").baselines)
"""The names that `make` knows for the sequential problem."""


def make(
    name: str | os.PathLike,
    problem: BaseProblem | str,
    *,
    seed: int | None = None,
    decision: str | None = None,
    allow_pickle: bool = False,
    thresholds: Sequence[float] | None = None,
) -> Agent:
    """An agent for `problem`.

    Args:
        name: One of `BASELINES` or `SEQUENTIAL_BASELINES`; "pretrained"; "protocol" for a model's
            own; a name given to `register_agent`; a run folder that `train` wrote; a
            Stable-Baselines3 zip; or "package.module:factory", for a function from the problem to
            what `evaluate` takes.
        problem: The problem that it is to play, or its name.
        seed: For the draws that a randomised strategy makes in `predict`, and for the race of
            "pretrained".
        decision: The env's option, if it is not the env's default. With "agent" at a fixed horizon
            the agent declares as the env's default rule would; with "rule" it never declares.
        allow_pickle: Read a zip. That can run any code, so allow it only for files that you trust.
        thresholds: For `sprt`: LOW and HIGH, on the second hypothesis's log-likelihood ratio to the
            first. By default its stop is tuned.

    Returns:
        The agent, which has `predict`, and which `evaluate` takes.
    """
    problem = as_problem(problem)
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"An agent is made from a name or a run folder, not from {name!r}.")
    folded = name.casefold() if isinstance(name, str) else ""
    known = kind_of(problem).baselines
    if thresholds is not None and folded != "sprt":
        raise InputError(f"Thresholds are for sprt, not for {name}.")
    if folded in known:
        policy = (
            counted_policy(problem, folded) if thresholds is None else wald(problem, thresholds)
        )
        return Agent(str(name), policy or known[folded](problem), seed, decision)
    if folded == pretrained.NAME:
        choice = pretrained.race(problem, check_seed(seed or 0))
        return pretrained.Pretrained(problem, choice, seed, decision)
    if folded == PROTOCOL and not Path(name).exists():
        protocol = counted_policy(problem, PROTOCOL)
        if protocol is None:
            raise InputError(
                "This model has no protocol for this problem. `fit --subjects --leaves K` makes "
                "one, for the costs and penalties that it is given."
            )
        return Agent(str(name), protocol, seed, decision)
    other = kind_with_baseline(folded)
    if other and not Path(name).exists():
        raise InputError(
            f"{name} belongs to {other.title}. For this one, choose from {listing(known)}."
        )
    if names_a_factory(name):
        return from_factory(str(name), problem, {} if seed is None else {"seed": seed}, decision)
    folder = Path(name).expanduser()
    if folder.suffix.lower() == ".zip" and not folder.is_dir():
        return _from_archive(folder, problem, allow_pickle)
    if len(folder.parts) < 2 and not folder.exists():
        raise unknown("agent", str(name), [*known, pretrained.NAME, *registered_agents()])
    return load_agent(folder, problem, decision, seed)


def make_selector(name: str, problem: BaseProblem, allow_pickle: bool = False) -> Agent:
    """For a caller that sets the stop itself: a baseline's own is then not tuned in vain."""
    kind = kind_of(problem)
    if name.casefold() not in kind.baselines:
        return make(name, problem, allow_pickle=allow_pickle)
    return Agent(name, kind.untuned(name.casefold(), problem).selector)


def _from_archive(path: Path, problem: BaseProblem, allow_pickle: bool) -> Agent:
    content = hashlib.sha256(read_bytes(path, limits.DATA_FILE_BYTES)).hexdigest()
    if not allow_pickle:
        raise InputError(
            f"Reading {path} unpickles it, which can run any code. If you trust the file, pass "
            "--allow-pickle (allow_pickle=True)."
        )
    require("train", "stable_baselines3")
    from aht_agents.learning.archives import load_archive

    return OutsideAgent(str(path), AgentSpec(load_archive(path)), problem, f"archive {content}")
