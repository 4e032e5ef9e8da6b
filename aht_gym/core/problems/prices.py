"""Check the costs of experiments, and the penalties for wrong declarations."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, by_name, listing, number_between
from aht_gym.core.models.model import Model

Costs = Sequence[float] | Mapping[str, float] | np.ndarray
LossTable = tuple[tuple[float, ...], ...]
Penalty = float | Mapping[str, float | Mapping[str, float]] | Sequence[Sequence[float]]


def checked_costs(
    model: Model, costs: Costs | None, may_be_free: bool = False
) -> tuple[float, ...]:
    """One for each experiment, 1 by default. By default only one of limited use may be free."""
    names = model.experiments
    given = by_name("the costs", {} if costs is None else costs, "experiment", names, 1.0)
    checked = []
    for name, cost, most in zip(names, given, model.max_uses or [None] * len(names), strict=True):
        if is_zero(cost) and most is None and not may_be_free:
            raise InputError(
                f"The cost of {name!r} must be a number above 0, or the test could be repeated "
                "for ever at no cost. It may be 0 if max_uses limits that experiment."
            )
        checked.append(price(f"The cost of {name!r}", cost))
    return tuple(checked)


def checked_penalty(model: Model, penalty: Penalty) -> float | LossTable:
    """One number if all errors cost alike, and otherwise a table by true and declared class."""
    if not isinstance(penalty, Mapping | list | tuple | np.ndarray):
        return positive_price("The penalty", penalty)
    labels = model.labels
    what = "class" if model.has_classes else "hypothesis"
    rows = by_name("the penalty", penalty, what, labels, ...)
    table = np.array([_row(row, true, labels, what) for true, row in enumerate(rows)])
    if not table.any():
        raise InputError("The penalty is 0 for every error, so there is nothing to test for.")
    errors = table[~np.eye(len(labels), dtype=bool)]
    return float(errors[0]) if np.ptp(errors) == 0 else tuple(map(tuple, table.tolist()))


def _row(given: object, true: int, labels: Sequence[str], what: str) -> list[float]:
    """The penalty for each declaration, when `labels[true]` is true."""
    place = f"the penalty when {labels[true]!r} is true"
    if isinstance(given, Mapping | list | tuple | np.ndarray):
        values = by_name(place, given, what, labels, None)
    else:
        values = [0 if declared == true else given for declared in range(len(labels))]
    if values[true] is not None and not is_zero(values[true]):
        raise InputError(f"A right declaration costs nothing, but {place} gives it a price.")
    values[true] = 0
    absent = [label for label, value in zip(labels, values, strict=True) if value is None]
    if absent:
        raise InputError(f"No value for declaring {listing(absent)} is given in {place}.")
    return [price(place.replace("the", "The", 1), value) for value in values]


def is_zero(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == 0


def price(what: str, value: object) -> float:
    return 0.0 if is_zero(value) else positive_price(what, value)


def positive_price(what: str, value: object) -> float:
    amount = number_between(what, value, 0)
    if amount > limits.PRICE:
        raise InputError(f"{what} is {amount:g}, past the limit of {limits.PRICE:g}.")
    return amount
