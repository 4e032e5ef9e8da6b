"""A training run of a learner that is not Stable-Baselines3's: its loop, and its checkpoints."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from aht_agents.learning.checkpointing import Checkpointer, Watcher
from aht_agents.stored import runs
from aht_agents.stored.arrays import opened, to_bytes
from aht_agents.stored.runs import Run
from aht_agents.stored.saved import learned_part
from aht_gym._utils.progress import Meter, muted
from aht_gym.core.policy import Policy
from aht_gym.scorecards.base import Score


class Search(Protocol):
    @property
    def state(self) -> dict[str, np.ndarray]:
        """All that a resumed run needs."""

    def restore(self, state: Mapping[str, np.ndarray]) -> None: ...

    def step(self, progress: float) -> int:
        """One round, `progress` of the way through. Returns about how many steps it took."""

    def finished(self) -> Policy:
        """The policy as it would be saved."""

    def observe(self, result: Score) -> None:
        """Take note of a validation."""


def run_search(search: Search, run: Run, folder: Path, watcher: Watcher | None) -> None:
    checkpointer = Checkpointer(run, folder, run.settings["validation"], validations=4)
    done = run.steps_done
    if run.history:
        with opened(folder / runs.SEARCH, "a checkpoint") as arrays:
            search.restore(arrays)
    with threadpool_limits(1, user_api="blas"), muted(but=Meter("", 1)):
        while True:
            if not run.history or checkpointer.is_due(done):
                policy = search.finished()
                result = checkpointer.score(policy)
                search.observe(result)
                checkpoint = {runs.SEARCH: to_bytes(search.state, learned_part(policy).file_format)}
                checkpointer.keep(policy, result, done, checkpoint)
            if watcher:
                watcher(run, done)
            if run.finished:
                return
            done += search.step(done / run.steps)
