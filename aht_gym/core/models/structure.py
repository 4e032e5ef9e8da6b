"""Check a model's classes of hypotheses, and its limits on the uses of experiments."""

from collections.abc import Mapping, Sequence

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, by_name, find, listing, whole_number

Classes = Mapping[str, Sequence[str | int]]
MaxUses = int | Mapping[str, int | None] | Sequence[int | None]

UNLIMITED = 2**30
"""Stands for no limit in an array of limits."""


def class_members(classes: Classes, hypotheses: Sequence[str]) -> tuple[tuple[int, ...], ...]:
    """The indices of each class's hypotheses. Every hypothesis must be in exactly one class."""
    if not isinstance(classes, Mapping) or len(classes) < 2:
        raise InputError(
            f"The classes must map two or more names to lists of hypotheses, not be {classes!r}."
        )
    owners: dict[int, str] = {}
    for name, members in classes.items():
        if not isinstance(members, list | tuple | range | np.ndarray) or not len(members):
            raise InputError(f"The class {name!r} needs a list of hypotheses, not {members!r}.")
        for member in members:
            index = find(f"hypothesis in the class {name!r}:", member, hypotheses)
            if index in owners:
                raise InputError(
                    f"The hypothesis {hypotheses[index]!r} is listed twice, in the classes "
                    f"{owners[index]!r} and {name!r}. Each belongs to exactly one class."
                )
            owners[index] = name
    strays = [name for index, name in enumerate(hypotheses) if index not in owners]
    if strays:
        raise InputError(f"The hypothesis {listing(strays)} is in no class. Each needs one.")
    return tuple(tuple(sorted(i for i in owners if owners[i] == name)) for name in classes)


def use_limits(max_uses: MaxUses, experiments: Sequence[str]) -> tuple[int | None, ...] | None:
    """A limit or None for each experiment; None in place of them all if nothing is limited."""
    several = isinstance(max_uses, Mapping | list | tuple | np.ndarray)
    given = max_uses if several else [max_uses] * len(experiments)
    each = by_name("max_uses", given, "experiment", experiments, None)
    checked = tuple(
        None if most is None else whole_number(f"max_uses of {name!r}", most, 1, limits.HORIZON)
        for name, most in zip(experiments, each, strict=True)
    )
    return checked if any(checked) else None
