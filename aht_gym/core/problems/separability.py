"""Which hypotheses the experiments can tell apart: at all, and for certain."""

from collections.abc import Iterable, Sequence

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, warn_of_data
from aht_gym.core.models.model import Model

_ALIKE = 1e-7  # nats between two log-likelihoods
_MOST_NAMED = 10  # pairs, in a message


def with_twins_joined(model: Model) -> Model:
    """Hypotheses of different classes that no experiment separates get a class of their own."""
    groups = _twins(model, None)
    if not groups:
        return model
    names = [_either([model.hypotheses[i] for i in group]) for group in groups]
    joined = {i: name for name, group in zip(names, groups, strict=True) for i in group}
    classes: dict[str, list[int]] = {}
    for i in np.argsort(model.class_of, kind="stable").tolist():
        classes.setdefault(joined.get(i, model.labels[model.class_of[i]]), []).append(i)
    if len(classes) < 2 or model.conventions.get("rows") == ["subjects"]:
        raise InputError(
            f"No experiment separates the hypotheses {names[0]!r}, so D* = 0. Add an experiment "
            "that tells them apart."
        )
    warn_of_data(
        f"No experiment separates the hypotheses within {', nor '.join(map(repr, names))}. "
        "Each such group is declared together, under that name."
    )
    return model.replace(classes=classes)


def as_posed(given: Model, joined: Model) -> Model:
    """With no classes given, twins become one hypothesis, so that a decision indexes those."""
    return joined.merged() if joined.has_classes and not given.has_classes else joined


def refuse_twins_of(model: Model, target: int) -> None:
    """Declaring the target for its twin is an error that no policy can make rare."""
    for group in _twins(model, target):
        raise InputError(
            f"No experiment separates {listing(model.hypotheses[i] for i in group)}, so the target "
            f"{model.labels[target]!r} cannot be confirmed. Add an experiment that does, choose "
            "another --target, or if they may count as one, join them in a model file's `classes`."
        )


def losses_after_joining(before: Model, after: Model, losses: np.ndarray) -> np.ndarray:
    """A table by true and declared class. Wrongly declaring a group costs as its worst member."""
    by_hypothesis = losses[np.ix_(before.class_of, before.class_of)]
    columns = [by_hypothesis[:, after.class_of == k].max(axis=1) for k in range(len(after.labels))]
    table = after.prior_within_class @ np.column_stack(columns)
    np.fill_diagonal(table, 0.0)
    return table


def check_certainty(model: Model) -> None:
    """Each pair of different classes needs an experiment in which they share no outcome."""
    confusable = model.class_of[:, None] != model.class_of
    for support in (model.likelihoods > 0).swapaxes(0, 1).astype(np.float32):
        confusable &= support @ support.T > 0
    pairs = np.argwhere(np.triu(confusable))
    if not len(pairs):
        return
    names = model.hypotheses
    shown = "; ".join(f"{names[i]!r} and {names[j]!r}" for i, j in pairs[:_MOST_NAMED])
    more = f"; and {len(pairs) - _MOST_NAMED:,} more pairs" if len(pairs) > _MOST_NAMED else ""
    raise InputError(
        "The tests cannot always give certainty. Whatever is done, these may both remain: "
        f"{shown}{more}. Allow an error above 0, put each pair in one class, or add a test that "
        "surely tells them apart."
    )


def _twins(model: Model, target: int | None) -> list[list[int]]:
    hypotheses, experiments, _ = model.shape
    declarable = np.flatnonzero((model.class_of == target) | (target is None))
    if len(declarable) > 1 and hypotheses**2 * experiments > limits.SYMMETRIC_CELLS:
        raise InputError(
            f"M·M·U is {hypotheses**2 * experiments:,}, past the symmetric problem's limit of "
            f"{limits.SYMMETRIC_CELLS:,}."
        )
    logs = model.log_likelihoods
    groups = []
    free = np.ones(hypotheses, dtype=bool)
    for i in declarable:
        alike = free & (np.abs(logs - logs[i]).max(axis=(1, 2)) < _ALIKE)
        if free[i] and (model.class_of[alike] != model.class_of[i]).any():
            groups.append(np.flatnonzero(alike).tolist())
            free &= ~alike
    return groups


def _either(names: Sequence[str]) -> str:
    """As many of them as fit into one name."""
    for count in range(len(names), 0, -1):
        rest: Iterable[str] = [f"{len(names) - count} more"] if count < len(names) else []
        name = " or ".join([*names[:count], *rest])
        if len(name) <= limits.NAME_LENGTH:
            return name
    return f"{names[0][: limits.NAME_LENGTH // 2]}… or {len(names) - 1} more"
