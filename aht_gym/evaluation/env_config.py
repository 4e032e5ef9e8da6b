"""Where an agent is scored: the problem, and what its env adds to that."""

from dataclasses import replace
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from aht_gym._utils.errors import InputError, listing
from aht_gym.catalog.ids import spec_of
from aht_gym.core.problems.base import BaseProblem
from aht_gym.envs.common.frames import Frame
from aht_gym.envs.common.options import Options
from aht_gym.evaluation.adapters.sb3_models import Normaliser
from aht_gym.evaluation.env_driver import EnvDriver
from aht_gym.evaluation.env_layers import is_env
from aht_gym.files.loading import as_problem
from aht_gym.files.true_models import true_tables
from aht_gym.simulation.request import Request


class EnvConfig(NamedTuple):
    """A bare problem has only the first field.

    Attributes:
        options: The env's. They say what the agent reads, and who stops or decides.
        true_tables: [T, M, U, Y], from the env's `true_model`.
        normaliser: The env's `VecNormalize`, which the scorer can apply by itself.
        wrapped: The env, if it has any other wrapper that the agent could notice. The episodes
            must then be played in it.
        frame: How the env shows this model, if it has `models` or `observe_table`.
        models: With `models`, a config for each. The other fields are then of the first.
    """

    problem: BaseProblem
    options: Options | None = None
    true_tables: np.ndarray | None = None
    normaliser: Normaliser | None = None
    wrapped: EnvDriver | None = None
    frame: Frame | None = None
    models: tuple["EnvConfig", ...] = ()

    @property
    def env_stops(self) -> bool:
        return self.options is not None and self.options.stop_cutoffs() is not None

    @property
    def unwrapped(self) -> "EnvConfig":
        """For a `Policy`, which reads the state itself."""
        return self._replace(wrapped=None, normaliser=None)

    def with_true_model(self, request: Request) -> Request:
        """The request, with the env's true model unless it has one of its own."""
        if request.true_tables is None:
            return replace(request, true_tables=self.true_tables)
        return request


def config_of(where: object, own_env: object = None, many: bool = False) -> EnvConfig:
    """Of a problem, an env or a name. On a problem, an agent's `own_env` says how it is played.

    An env with `models` is refused, unless the caller serves `many`.
    """
    if isinstance(where, EnvConfig):
        return where
    if spec := spec_of(where):
        where = gym.make(spec)
    if is_env(where):
        return _of_env(where, many)
    where = as_problem(where)
    if own_env is None:
        return EnvConfig(where)
    config = _of_env(own_env)
    if config.problem != where:
        raise InputError("The agent's env poses another problem than the one to be scored.")
    return config if config.wrapped else config._replace(true_tables=None)


def _of_env(env: object, many: bool = False) -> EnvConfig:
    driver = EnvDriver(env)
    options, *others = driver.call("scoring_options")
    if any(one.replay is not None for one in (options, *others)):
        raise InputError(
            "This env replays data, and a score holds only for outcomes drawn from a model. Use "
            "aht_gym.replay, or an env without replay=."
        )
    tables = true_tables(options.problem.model, options.true_model)
    frames, *of_others = driver.call("scoring_frames")
    for other, its_frames in zip(others, of_others, strict=True):
        same = all(getattr(other, x) == getattr(options, x) for x in ("problem", "observation"))
        same &= [x.options.problem for x in its_frames] == [x.options.problem for x in frames]
        theirs = true_tables(other.problem.model, other.true_model)
        pairs = ((theirs, tables), (other.stop_cutoffs(), options.stop_cutoffs()))
        if not (same and all(np.array_equal(np.array(a), np.array(b)) for a, b in pairs)):
            raise InputError(
                "The envs pose different problems, so they have no one score. For a mean over "
                "models, give one env all of them as models=[...]."
            )
    normaliser = next(iter(driver.vec_normalisers()), None)
    if not frames:
        wrapped = driver if driver.noticed() else None
        return EnvConfig(options.problem, options, tables, normaliser, wrapped)
    if frames[0].index is not None and not many:
        raise InputError(
            "Only `evaluate` and `compare` take an env with `models`, as their first argument. "
            "Here, give an env with one `model`; a ScoreCallback takes that as env=."
        )
    if driver.noticed():
        raise InputError(
            f"An env with `models` or `observe_table` cannot be scored through "
            f"{listing(driver.noticed())}. Pass the env without that, and a function that applies "
            "it for the agent."
        )
    each = tuple(
        EnvConfig(x.options.problem, x.options, tables, normaliser, frame=x) for x in frames
    )
    return each[0] if frames[0].index is None else each[0]._replace(models=each)
