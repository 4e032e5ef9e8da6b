"""What `train` asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from aht_agents.algorithms import ALGORITHMS
from aht_agents.learning.checkpointing import Watcher
from aht_agents.stored.runs import Run
from aht_gym._utils.extras import require
from aht_gym.core.problems.base import BaseProblem

MOST_SEED = 2**32 - 1  # NumPy's global generator, which Stable-Baselines3 seeds, takes no more

Settings = dict[str, Any]
"""Hyperparameters, as `run.json` keeps them."""


class Learner(ABC):
    @abstractmethod
    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        """The default budget of env steps, and the settings for this problem."""

    @abstractmethod
    def learn(self, run: Run, folder: Path, watcher: Watcher | None) -> None:
        """Train from where the run stands to the end of its budget, saving into `folder`."""


def learner_of(algo: str) -> Learner:
    if ALGORITHMS[algo].track != "outcomes":
        require("train", "sb3_contrib", "tensorboard")
    module, _, name = ALGORITHMS[algo].learner.partition(":")
    return getattr(import_module(f"aht_agents.learning.{module}"), name)()


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain little from threads, and their sums would depend on the count."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(threads)
