"""`load_problem`: a problem from whatever names one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aht_gym import catalog
from aht_gym.errors import InputError, listing, unknown
from aht_gym.model import Model
from aht_gym.problem import Problem
from aht_gym.sequential import SequentialProblem, settings_of


def load_problem(
    source: Any,
    *,
    horizon: int | None = None,
    epsilon: float | None = None,
    target: Any = ...,
    smoothing: float = 0.0,
    encoding: str | None = None,
    trust_table: bool = False,
    penalty: float | None = None,
    max_error: float | None = None,
    costs: Any = None,
    inconclusive: float | None = None,
) -> Any:
    """Make a `Problem`, or with a penalty or a `max_error` a `SequentialProblem`.

    What is not given comes from the source, or else is the default.

    Args:
        source: A built-in name, a model file or table, a model file's contents as a dict, a
            `Model` or a problem.
        horizon, epsilon, target: As in `Problem`; `target=None` is the symmetric problem.
        smoothing: As in `Model`. It applies to files and dicts.
        encoding: Of a text file, if it is neither Unicode nor Western European.
        trust_table: Take a fitted model's plain estimate for the truth.
        penalty, max_error, costs, inconclusive: As in `SequentialProblem`.
    """
    model, settings = _open(source, smoothing, encoding)
    model = getattr(model, "trusted", model) if trust_table else model
    fixed = _given(epsilon=epsilon) | ({} if target is ... else {"target": target})
    aim, prices = (
        _given(penalty=penalty, max_error=max_error),
        _given(costs=costs, inconclusive=inconclusive),
    )
    if aim and fixed:
        raise InputError(
            "epsilon, target and symmetric belong to the fixed horizon, and a penalty or a "
            "max-error to the sequential problem. Give those of one or the other."
        )
    own_aim = _only(settings, "penalty", "max_error")
    sequential = bool(aim or (own_aim and "target" not in fixed))
    if sequential != bool(own_aim):  # the source's horizon was meant for the other problem
        settings.pop("horizon", None)
    if not sequential:
        if prices:
            raise InputError(
                f"{listing(prices)} belongs to the sequential problem. Give a penalty or a "
                "max-error too."
            )
        return Problem(
            model,
            **_only(settings, "horizon", "epsilon", "target") | fixed | _given(horizon=horizon),
        )
    if fixed:
        raise InputError("epsilon belongs to the fixed horizon, and this problem is sequential.")
    kept = _only(settings, "horizon", "costs", *["inconclusive"] * (max_error is None))
    return SequentialProblem(model, **kept | (aim or own_aim) | prices | _given(horizon=horizon))


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _only(settings: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def _open(source: Any, smoothing: float, encoding: str | None) -> tuple[Model, dict[str, Any]]:
    built_in = isinstance(source, str) and source in catalog.EVERY_ENTRY
    if smoothing and (built_in or isinstance(source, Model | Problem | SequentialProblem)):
        raise InputError("smoothing applies to model files. A Model takes its own smoothing=.")
    if isinstance(source, Model):
        return source, {}
    if isinstance(source, Problem | SequentialProblem):
        return source.model, settings_of(source)
    if built_in:
        return catalog.EVERY_ENTRY[source].build(), catalog.EVERY_ENTRY[source].settings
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
        raise unknown("problem", str(source), catalog.EVERY_ENTRY)
    return read_model(path, smoothing, encoding)
