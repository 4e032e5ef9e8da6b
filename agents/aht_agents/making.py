"""`make`: an agent from whatever names one."""

import os
from pathlib import Path

from aht_agents.agent import Agent
from aht_agents.baselines import BASELINES, baseline
from aht_agents.stored.saved import load_agent
from aht_gym.errors import InputError, unknown
from aht_gym.problem import Problem
from aht_gym.strategies.paper import Adaptive


def make(
    name: str | os.PathLike, problem: Problem, *, seed: int | None = None, decision: str = "rule"
) -> Agent:
    """An agent for `problem`.

    Args:
        name: One of `BASELINES`, or a run folder that `train` wrote.
        seed: For the draws that a randomised strategy makes in `predict`.
        decision: "agent" to play an env with that option: the agent then declares by the
            calibrated rule.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"make needs a Problem, not {type(problem).__name__}.")
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"An agent is made from a name or a run folder, not from {name!r}.")
    if isinstance(name, str) and name.casefold() in BASELINES:
        policy = baseline(name.casefold(), problem)
        details = {"tilt": policy.tilt} if isinstance(policy, Adaptive) else {}
        return Agent(name, policy, seed, decision, details)
    folder = Path(name).expanduser()
    if len(folder.parts) < 2 and not folder.exists():
        raise unknown("agent", str(name), BASELINES)
    return load_agent(folder, problem, decision)
