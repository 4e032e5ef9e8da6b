"""Between rollouts: follow the settings' schedules, validate, log, and save."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from aht_agents.learning.checkpointing import Checkpointer, Watcher
from aht_agents.learning.lookahead import LookaheadPPO
from aht_agents.policies.learned import LogitPolicy
from aht_agents.stored import runs
from aht_agents.stored.runs import Run
from aht_agents.validation import validation_episodes
from aht_gym.core.beliefs import prior_confidence
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.thresholds import calibrated_thresholds

Export = Callable[[BaseAlgorithm, BaseProblem], LogitPolicy]
"""Gives a model's policy, as it would be saved."""


class Supervisor(BaseCallback):
    """Keeps `folder` usable from before the first step."""

    model: Any

    def __init__(self, run: Run, folder: Path, watcher: Watcher | None, export: Export) -> None:
        super().__init__()
        self.run = run
        self._watcher = watcher
        self._export = export
        validations = run.settings.get("validations", 10)
        episodes = validation_episodes(run.problem)
        self._checkpointer = Checkpointer(run, folder, episodes, validations)
        self._tuning_episodes = episodes * len(run.problem.declarable)

    def _on_training_start(self) -> None:
        if not self.run.history:
            self._validate()
        elif isinstance(self.model, LookaheadPPO):
            self.model.set_thresholds(np.array(self.run.thresholds))

    def _on_rollout_start(self) -> None:
        run = self.run
        done = self.model.num_timesteps
        entropy = run.settings["entropy"]
        if entropy:
            self.model.ent_coef = entropy[0] * (entropy[1] / entropy[0]) ** min(done / run.steps, 1)
        warm_up = run.settings.get("warm_up")
        if warm_up:
            warming = done < warm_up["steps"]
            buffer = self.model.rollout_buffer
            buffer.gamma = warm_up["gamma"] if warming else self.model.gamma
            buffer.gae_lambda = warm_up["gae_lambda"] if warming else self.model.gae_lambda
        if self._checkpointer.is_due(done):
            self._validate()
        if self._watcher:
            self._watcher(run, done)

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _follow(self, result: Result) -> None:
        """The reward is the paper's problem only at the policy's own thresholds, so follow them.

        They stay above the least confidence that DAS needs, lest a poor early policy aim low.
        """
        problem = cast(Problem, self.run.problem)
        start = prior_confidence(problem)[list(problem.declarable)]
        own = np.maximum(result.threshold, (calibrated_thresholds(problem) + start).min() - start)
        self.run.thresholds = ((own + (self.run.thresholds or own)) / 2).tolist()
        self.model.set_thresholds(np.array(self.run.thresholds))

    def _validate(self) -> None:
        """The last one also chooses between the likeliest action and a sampled one."""
        run = self.run
        done = self.model.num_timesteps
        kind = kind_of(run.problem)
        network = self._export(self.model, run.problem)
        chooses = done >= run.steps and run.true_tables is None
        networks = [network, network.sampling()] if chooses else [network]
        policies = [
            kind.completed(run.problem, x, run.seed + 1, episodes=self._tuning_episodes)
            for x in networks
        ]
        results = [self._checkpointer.score(policy) for policy in policies]
        best = min(range(len(results)), key=lambda k: results[k].rank)
        if isinstance(self.model, LookaheadPPO) and isinstance(results[0], Result):
            self._follow(results[0])
        checkpoint = io.BytesIO()
        self.model.save(checkpoint)
        files = {runs.CHECKPOINT: checkpoint.getvalue()}
        self._checkpointer.keep(policies[best], results[best], done, files)
        figure = kind.report.figure
        self.logger.record(f"validation/{figure}", getattr(results[best], figure))
        if run.das_db is not None:
            self.logger.record("validation/das_db", run.das_db)
        self.logger.dump(run.steps_done)
