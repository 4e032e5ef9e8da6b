"""Between rollouts: anneal the entropy bonus, validate, log, and save."""

import io
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from aht_agents.baselines import ranking
from aht_agents.learning.algorithms import export
from aht_agents.learning.lookahead import LookaheadPPO
from aht_agents.stored import runs
from aht_agents.stored.journal import replace_together
from aht_agents.stored.runs import Run
from aht_gym.engine.beliefs import prior_confidence
from aht_gym.engine.policy import Policy
from aht_gym.engine.streams import Purpose
from aht_gym.evaluation.calibration import affordable_episodes, calibrated_thresholds
from aht_gym.evaluation.request import Request
from aht_gym.evaluation.results import Result
from aht_gym.evaluation.scoring import score
from aht_gym.strategies.paper import Adaptive

_VALIDATIONS = 10
Watcher = Callable[[Run, int], None]
"""Told the run and the env steps done, after every rollout."""


class Supervisor(BaseCallback):
    """Keeps `folder` usable from before the first step, and the best policy so far in it.

    A run that is being replaced stays whole until the new one has learned for a while.
    """

    model: Any

    def __init__(self, run: Run, folder: Path, watcher: Watcher | None) -> None:
        super().__init__()
        self.run, self.folder, self._watcher = run, folder, watcher
        self._unsaved: dict[str, bytes] = {}
        self._replacing = not run.history and (folder / runs.RECORD).exists()
        self._old_logs = list((folder / runs.LOGS).glob("*")) if self._replacing else []
        self._began = time.monotonic() - run.seconds
        most = max(
            256, min(16_384, run.steps * 2 // (run.problem.horizon * len(run.problem.declarable)))
        )
        self._episodes = affordable_episodes(run.problem, 4e8, most)

    def _on_training_start(self) -> None:
        if not self.run.history:
            self.run.das_db = self._score(Adaptive(self.run.problem)).error_db
            self._validate()
        self._aim()

    def _on_rollout_start(self) -> None:
        run, done = self.run, self.model.num_timesteps
        if entropy := run.settings["entropy"]:
            self.model.ent_coef = entropy[0] * (entropy[1] / entropy[0]) ** min(done / run.steps, 1)
        if done * _VALIDATIONS // run.steps > run.steps_done * _VALIDATIONS // run.steps:
            self._validate()
        if self._watcher:
            self._watcher(run, done)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _score(self, policy: Policy) -> Result:
        problem, seed = self.run.problem, self.run.seed
        return score(
            problem, policy, Request("sampled", self._episodes, seed, purpose=Purpose.VALIDATION)
        )

    def _aim(self) -> None:
        if isinstance(self.model, LookaheadPPO):
            self.model.aim(np.array(self.run.thresholds))

    def _follow(self, result: Result) -> None:
        """The reward is the paper's problem only at the policy's own thresholds, so follow them.

        They stay above the least confidence that DAS needs, lest a poor early policy aim low.
        """
        problem = self.run.problem
        start = prior_confidence(problem)[list(problem.declarable)]
        own = np.maximum(result.threshold, (calibrated_thresholds(problem) + start).min() - start)
        self.run.thresholds = ((own + (self.run.thresholds or own)) / 2).tolist()

    def _validate(self) -> None:
        run, network = self.run, export(self.model, self.run.problem)
        result = self._score(network)
        checkpoint = io.BytesIO()
        self.model.save(checkpoint)
        kept = run.history[run.best] if run.history else None
        best = run.best
        if kept is None or ranking(result) <= (-kept["psi"], kept["error_db"] or -math.inf):
            best = len(run.history)
            self._unsaved |= {runs.POLICY: network.to_bytes(), runs.BEST: checkpoint.getvalue()}
        self._unsaved[runs.CHECKPOINT] = checkpoint.getvalue()
        self._follow(result)
        run.steps_done, run.seconds = self.model.num_timesteps, time.monotonic() - self._began
        run.history.append(
            {
                "steps": run.steps_done,
                "seconds": run.seconds,
                "error_db": result.error_db,
                "error_db_interval": result.error_db_interval,
                "psi": result.psi,
            }
        )
        run.best = best
        if run.steps_done or not self._replacing:
            self._save()
        self._aim()
        self.logger.record("validation/error_db", result.error_db)
        self.logger.record("validation/das_db", run.das_db)
        self.logger.dump(run.steps_done)

    def _save(self) -> None:
        replace_together(self.folder, self._unsaved | {runs.RECORD: self.run.record(self.folder)})
        self._unsaved = {}
        while self._old_logs:
            with suppress(OSError):
                self._old_logs.pop().unlink()
