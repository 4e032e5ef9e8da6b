"""Agents for aht-gym: the baselines, the planner, and policies that were trained and saved.

The names load on first use, so that the command line starts quickly and torch is imported only
to train.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aht_agents.agent import Agent
    from aht_agents.learning.experiment_policy import ExperimentPolicy
    from aht_agents.learning.score_callback import ScoreCallback
    from aht_agents.learning.training import train
    from aht_agents.learning.vec_env import SB3VecEnv
    from aht_agents.making import BASELINES, SEQUENTIAL_BASELINES, make
    from aht_agents.studies.curves import plot_learning_curves


__all__ = [
    "BASELINES",
    "SEQUENTIAL_BASELINES",
    "Agent",
    "ExperimentPolicy",
    "SB3VecEnv",
    "ScoreCallback",
    "make",
    "plot_learning_curves",
    "train",
]

_HOMES = {
    "Agent": "agent",
    "BASELINES": "making",
    "ExperimentPolicy": "learning.experiment_policy",
    "SB3VecEnv": "learning.vec_env",
    "SEQUENTIAL_BASELINES": "making",
    "ScoreCallback": "learning.score_callback",
    "plot_learning_curves": "studies.curves",
    "make": "making",
    "train": "learning.training",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"aht_agents.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'aht_agents' has no attribute {name!r}")
