"""Follow the true score during anyone's Stable-Baselines3 run."""

import io
import os
import pickle
from copy import deepcopy
from functools import partial
from math import inf, isfinite
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from aht_agents.score_log import ScoreLog
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import InputError, listing, whole_number
from aht_gym._utils.formatting import Row
from aht_gym.core.problems.base import BaseProblem
from aht_gym.evaluation.adapters.sb3_models import Statistics, has_seen_data, normaliser_of
from aht_gym.evaluation.env_config import EnvConfig, config_of
from aht_gym.evaluation.env_layers import Layers
from aht_gym.files.writing import check_writable
from aht_gym.scorecards.table import kind_of


def _statistics_beside(model: Path) -> Path:
    """Any dot but that of .zip is part of the name, as in ppo_lr0.001."""
    return model.with_name(f"{model.name.removesuffix('.zip')}.vecnormalize.pkl")


class ScoreCallback(BaseCallback):
    """Keeps a `ScoreLog` of the model, and the best model so far.

    It scores in the training env's config: its observation, its stop and its `true_model`. The
    logger's keys are `score/error_db` or `score/risk`, `score/best_baseline` and `score/floor`;
    and `score/psi` in the symmetric problem, where an infeasible policy has no error.

    Args:
        every: The env steps between scores. There is also one at the start, and one at the end.
        episodes, deterministic, method: As in `ScoreLog`.
        best_model_path: Save the best model so far as this zip file. If a `VecNormalize` scales
            its observations, that is saved beside it, as NAME.vecnormalize.pkl.
        env: An env to score in. It is needed if the training env has a wrapper that the policy
            could notice, other than `VecNormalize`. Build it as that was built, but anew, as it is
            played. Its normalisers get the training statistics.
        overwrite: Replace a file that is already at `best_model_path`.
        verbose: 1 prints each score.

    Attributes:
        log: The `ScoreLog`, once training has begun. Its steps go on over calls of `learn`.
    """

    log: ScoreLog

    def __init__(
        self,
        every: int = 50_000,
        episodes: int | None = None,
        best_model_path: str | os.PathLike[str] | None = None,
        env: object = None,
        deterministic: bool | None = None,
        overwrite: bool = False,
        verbose: int = 0,
        method: str = "auto",
    ) -> None:
        super().__init__(verbose)
        self._every = whole_number("every", every, 1, 2**62)
        self._new_log = partial(
            ScoreLog, episodes=episodes, deterministic=deterministic, method=method
        )
        self._env = env
        self._best_model = b""
        self._best_statistics: list[Statistics] = []
        self._earlier_steps = 0  # of calls of `learn` that the model no longer counts
        self._scored_at = 0
        self._path = None if best_model_path is None else Path(best_model_path)
        if self._path:
            self._path = self._path if self._path.suffix else self._path.with_suffix(".zip")
            check_writable(self._path, overwrite)
            check_writable(_statistics_beside(self._path), overwrite)

    @property
    def problem(self) -> BaseProblem:
        """That of the env."""
        return self.log.problem

    @property
    def history(self) -> list[Row]:
        """As in `ScoreLog`."""
        return self.log.history if hasattr(self, "log") else []

    @property
    def best(self) -> int:
        """The index in `history` of the model that is kept."""
        return self.log.best

    def restore_best(self) -> None:
        """Put back the weights of the best score, and the statistics that they were behind."""
        if not hasattr(self, "model") or not self._best_model:
            raise InputError("This callback has no model: pass it to learn() first.")
        self.model.set_parameters(io.BytesIO(self._best_model))  # type: ignore[arg-type]
        for layers in map(Layers, filter(None, (self.model.get_env(), self._env))):
            if self._best_statistics and layers.local:
                layers.take_statistics(self._best_statistics)

    def init_callback(self, model: BaseAlgorithm) -> None:
        if self.history and getattr(self, "model", model) is not model:
            raise InputError("This ScoreCallback holds another model's scores. Make a new one.")
        super().init_callback(model)

    def _on_training_start(self) -> None:
        if self.history:
            self.log.config = self._config()
            self._earlier_steps = max(self._scored_at - self.model.num_timesteps, 0)
            return
        self.log = self._new_log(self._config(), name=type(self.model).__name__)
        self._score()

    def _config(self) -> EnvConfig:
        """The training env is never played, as that would cut its episodes short."""
        config = config_of(self.training_env if self._env is None else self._env)
        if config.wrapped and config.wrapped.overlap(Layers(self.training_env)):
            raise InputError(
                f"A score must pass through {listing(config.wrapped.noticed())}, so the env is "
                "played, and that must not be the one that is trained in. Build another in the "
                "same way, and give the callback that as env=."
            )
        return config

    def _on_rollout_start(self) -> None:
        if self._steps() // self._every > self._scored_at // self._every:
            self._score()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        if self._steps() > self._scored_at:
            self._score()
        self.logger.dump(self.model.num_timesteps)

    def _steps(self) -> int:
        return self._earlier_steps + self.model.num_timesteps

    def _score(self) -> None:
        statistics = Layers(self.training_env).statistics()
        copies = self.training_env.num_envs
        if not all(has_seen_data(getattr(x, "count", inf), copies) for x in statistics):
            return  # there is no policy to speak of until it has statistics
        if self._env is not None and not Layers(self._env).overlap(Layers(self.training_env)):
            Layers(self._env).take_statistics(statistics)
        self._scored_at = self._steps()
        row = self.log.add(self.model, self._scored_at)
        if self.log.best == len(self.history) - 1:
            self._keep_model()
        figure = kind_of(self.problem).report.figure
        scalars = {
            figure: row[figure] if row.get("resolved", True) else None,
            "psi": row.get("psi") if self.problem.symmetric else None,
            "best_baseline": self.log.references.baseline_score,
            "floor": self.log.references.floor,
        }
        for key, value in scalars.items():
            if value is not None and isfinite(value):
                self.logger.record(f"score/{key}", value)
        if self.verbose:
            print(self.log)

    def _keep_model(self) -> None:
        archive = io.BytesIO()
        self.model.save(archive)
        self._best_model = archive.getvalue()
        normaliser = normaliser_of(self.model)
        self._best_statistics = deepcopy(Layers(self.training_env).statistics())
        if self._path:
            write_atomically(self._path, self._best_model)
        if self._path and normaliser:  # as `VecNormalize.save` writes it
            write_atomically(_statistics_beside(self._path), pickle.dumps(normaliser))

    def __getstate__(self) -> dict[str, object]:
        """Its scores, without the model, the envs, or the variables of `learn`."""
        kept = {key: value for key, value in vars(self).items() if key != "model"}
        return kept | {"locals": {}, "globals": {}, "parent": None, "_env": None}
