"""Validate a policy as it learns, and keep the run folder usable, with the best one in it."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from aht_agents.algorithms import ALGORITHMS
from aht_agents.stored import runs
from aht_agents.stored.arrays import to_bytes
from aht_agents.stored.journal import replace_together
from aht_agents.stored.runs import Run
from aht_agents.stored.saved import arrays_of, learned_part
from aht_agents.validation import replaces
from aht_gym.core.policy import Policy
from aht_gym.core.streams import Purpose
from aht_gym.scorecards.base import Score
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request

Watcher = Callable[[Run, int], None]
"""Told the run and the env steps done, after every rollout."""

_CHECKPOINTS = (runs.BEST, runs.CHECKPOINT, runs.SEARCH)


class Checkpointer:
    """A run that is being replaced stays whole until the new one has learned for a while."""

    def __init__(self, run: Run, folder: Path, episodes: int, validations: int = 10) -> None:
        self.run = run
        self._folder = folder
        self._validations = validations
        self._request = Request(
            "sampled", episodes, run.seed, purpose=Purpose.VALIDATION, true_tables=run.true_tables
        )
        self._unsaved: dict[str, bytes] = {}
        self._stale: list[Path] = []  # the files of the run that is being replaced
        if not run.history and (folder / runs.RECORD).exists():
            old_logs = (folder / runs.LOGS).glob("events.out.tfevents.*")
            self._stale = [*old_logs, *(folder / name for name in _CHECKPOINTS)]
        self._began = time.monotonic() - run.seconds

    def is_due(self, done: int) -> bool:
        run = self.run
        count = self._validations
        return done * count // run.steps > run.steps_done * count // run.steps

    def score(self, policy: Policy) -> Score:
        run = self.run
        kind = kind_of(self.run.problem)
        if run.das_db is None and "das" in kind.references:
            das = kind.baselines["das"](run.problem)
            run.das_db = kind.score(run.problem, das, self._request).error_db
        return kind.score(run.problem, policy, self._request)

    def keep(self, policy: Policy, result: Score, done: int, checkpoint: dict[str, bytes]) -> None:
        """Put a validation on record, with the files of the latest state and of the best."""
        run = self.run
        report = kind_of(run.problem).report
        figures = report.validation(result)
        # Under a wrong table ψ and the error both move, so no score ranks two policies.
        # A learner from outcomes must not gain by a score, which knows the table.
        unranked = run.true_tables is not None or ALGORITHMS[run.algo].track == "outcomes"
        if not run.history or unranked or replaces(report, figures, run.history[run.best]):
            run.best = len(run.history)
            file_format = learned_part(policy).file_format
            self._unsaved[runs.POLICY] = to_bytes(arrays_of(policy), file_format)
            if runs.CHECKPOINT in checkpoint:
                self._unsaved[runs.BEST] = checkpoint[runs.CHECKPOINT]
        self._unsaved |= checkpoint
        run.steps_done = done
        run.seconds = time.monotonic() - self._began
        run.history.append({"steps": done, "seconds": run.seconds, **figures})
        if done or not self._stale:
            self._save()

    def _save(self) -> None:
        files = self._unsaved | {runs.RECORD: self.run.record(self._folder)}
        replace_together(self._folder, files)
        for path in self._stale:
            if path.name not in files:
                with suppress(OSError):
                    path.unlink()
        self._unsaved = {}
        self._stale = []
