"""Read the `true_model` option, and check it against the stated model."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, whole_number
from aht_gym.core.models.model import Model
from aht_gym.core.models.probe_sets import ProbeSets
from aht_gym.core.problems.separability import as_posed, with_twins_joined
from aht_gym.files.loading import ProblemSource, open_source
from aht_gym.files.table_options import TableOptions

TrueModel = ProblemSource | Sequence[ProblemSource]
"""A model, a file or a built-in name, or a list of them from which each episode draws one."""

_NOISE = 0.05  # a mean difference of probabilities that tells nothing about their order


def true_tables(
    stated: Model, true_model: TrueModel | None, reading: TableOptions | None = None
) -> np.ndarray | None:
    """[T, M, U, Y], in the stated model's order. Only the probabilities are taken."""
    if true_model is None:
        return None
    sources = true_model if isinstance(true_model, list | tuple) else [true_model]
    most = min(limits.TRUE_TABLE_CELLS // stated.likelihoods.size, limits.TRUE_TABLES)
    whole_number("The number of true models", len(sources), 1, most)
    reading = replace(reading or TableOptions(), smoothing=0, keep=(), ignore=(), prior_column=None)
    models = (open_source(source, reading)[0] for source in sources)
    return np.array([_table(stated, model) for model in models])


def _table(stated: Model, true: Model) -> np.ndarray:
    if isinstance(stated, ProbeSets) and true.shape[1:] != stated.shape[1:]:
        table = _table(stated.single, true)
        if (table * ~stated.single.possible).any():
            raise InputError(
                "With several probes a step, a true model can have no further outcome."
            )
        return stated.table_from(table)
    if true.quantised and true.bins != stated.bins and true.bins.keys() == stated.bins.keys():
        from aht_gym.files.model_file import from_document, to_document

        edges = {name: list(x) for name, x in stated.bins.items()}
        with warnings.catch_warnings(action="ignore"):  # readings are cut at the stated edges
            true = from_document(to_document(true) | {"bins": edges})[0]
    if true.shape[0] > stated.shape[0]:  # the stated one's twins may have become one hypothesis
        true = as_posed(true, with_twins_joined(true))
    if true.shape != stated.shape:
        advice = "If only the stated one has twins, pass `classes` that joins them."
        raise InputError(f"The true model is {true}, but the stated one is {stated}. {advice}")
    if true.bins and true.bins != stated.bins:
        raise InputError("The true model cuts its readings into other bins than the stated one.")
    table = true.likelihoods
    unnamed = []
    for axis, what in enumerate(("hypotheses", "experiments", "outcomes")):
        ours = getattr(stated, what)
        theirs = getattr(true, what)
        if theirs == ours:
            continue
        if set(theirs) == set(ours):
            table = table.take([theirs.index(name) for name in ours], axis)
        elif theirs != tuple(map(str, range(len(ours)))):  # those are no names, only places
            raise InputError(
                f"The true model's {what} are {listing(theirs)}, but the stated one's are "
                f"{listing(ours)}. They need the same names."
            )
        else:
            unnamed.append((axis, what))
    for axis, what in unnamed:
        _check_order(stated, table, axis, what)
    return table


def _check_order(stated: Model, table: np.ndarray, axis: int, what: str) -> None:
    """Refuse to match by position where another order fits the stated table far better."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    ours, theirs = (
        x.swapaxes(0, axis).reshape(x.shape[axis], -1) for x in (stated.likelihoods, table)
    )
    distances = cdist(ours, theirs, "cityblock") / ours.shape[1]
    rows, order = linear_sum_assignment(distances)
    moved = rows != order
    by_position = distances[rows, rows][moved]
    if moved.any() and by_position.mean() > 2 * distances[rows, order][moved].mean() + _NOISE:
        names = getattr(stated, what)
        k = int(rows[moved][0])
        raise InputError(
            f"The true model's {what} have no names, and by position they fit badly: its "
            f"{order[k]} is far more like {names[k]!r} than its {k} is. Which is which? Name them "
            f"{listing(names)}, as in Model(..., {what}=[...]) or in a table's own cells."
        )
