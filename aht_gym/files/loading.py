"""`load_problem`: a problem from whatever names one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aht_gym import catalog
from aht_gym.errors import InputError, unknown
from aht_gym.model import Model
from aht_gym.problem import Problem, default_epsilon


def load_problem(
    source: Any,
    *,
    horizon: int | None = None,
    epsilon: float | None = None,
    target: Any = ...,
    smoothing: float = 0.0,
    encoding: str | None = None,
) -> Problem:
    """Make a problem. What is not given comes from the source, or else is `Problem`'s default.

    Args:
        source: A built-in name, a model file or table, a model file's contents as a dict, a
            `Model` or a `Problem`.
        horizon, epsilon, target: As in `Problem`; `target=None` is the symmetric problem.
        smoothing: As in `Model`. It applies to files and dicts.
        encoding: Of a text file, if it is neither Unicode nor Western European.
    """
    model, settings = _open(source, smoothing, encoding)
    given = {"horizon": horizon, "epsilon": epsilon}
    settings |= {key: value for key, value in given.items() if value is not None}
    if target is not ...:
        settings["target"] = target
    return Problem(model, **settings)


def _open(source: Any, smoothing: float, encoding: str | None) -> tuple[Model, dict[str, Any]]:
    built_in = isinstance(source, str) and source in catalog.ENTRIES
    if smoothing and (built_in or isinstance(source, Model | Problem)):
        raise InputError("smoothing applies to model files. A Model takes its own smoothing=.")
    if isinstance(source, Model):
        return source, {}
    if isinstance(source, Problem):
        settings: dict[str, Any] = {"horizon": source.horizon, "target": source.target}
        if source.epsilon != default_epsilon(source.horizon):
            settings["epsilon"] = source.epsilon
        return source.model, settings
    if built_in:
        entry = catalog.ENTRIES[source]
        return entry.build(), {"horizon": entry.horizon, "target": entry.target}
    from aht_gym.files.model_file import from_document, read_model

    if isinstance(source, Mapping):
        return from_document(source, smoothing)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A model is a Model, a file or a built-in name, not {type(source).__name__}. "
            "Wrap an array of likelihoods in Model(...)."
        )
    path = Path(source)
    if not path.suffix and not path.exists():
        raise unknown("problem", str(source), catalog.ENTRIES)
    return read_model(path, smoothing, encoding)
