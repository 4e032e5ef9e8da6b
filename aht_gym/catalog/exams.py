"""Pass/fail testing from an item bank, by item response theory."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from aht_gym._utils.errors import number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model

_ABILITIES = 24  # the size of the grid, which lies evenly about the pass mark
_SPACING = 0.25
_SLIP = 1e-4  # the least probability of either answer


def item_bank(
    discrimination: ArrayLike,
    difficulty: ArrayLike,
    guessing: ArrayLike = 0.0,
    pass_mark: float = 0.0,
    items: Sequence[str] | None = None,
) -> Model:
    """The three-parameter logistic model, on a grid of abilities with a standard normal prior.

    At the ability θ, an item with the parameters a, b and c is answered rightly with probability
    c + (1 − c)/(1 + e^(−a(θ − b))). The classes are `fail` and `pass`, and each item is asked once.

    Args:
        discrimination, difficulty, guessing: a, b and c: one number, or one for each item.
        pass_mark: The least ability that passes.
        items: Their names.

    Returns:
        The model.
    """
    mark = number_between("The pass mark", pass_mark, -3, 3)
    grid = mark % _SPACING + _SPACING * (np.arange(_ABILITIES + 2) - _ABILITIES / 2 - 0.5)
    a = np.reshape(np.asarray(discrimination, dtype=float), (-1, 1))
    b = np.reshape(np.asarray(difficulty, dtype=float), (-1, 1))
    c = np.reshape(np.asarray(guessing, dtype=float), (-1, 1))
    right = (c + (1 - c) / (1 + np.exp(-a * (grid - b)))).clip(_SLIP, 1 - _SLIP)
    prior = np.exp(-(grid**2) / 2)
    return Model(
        binary_likelihoods(right),
        prior / prior.sum(),
        hypotheses=[f"ability {ability:+.3f}" for ability in grid],
        experiments=items,
        outcomes=["wrong", "right"],
        classes={
            "fail": np.flatnonzero(grid < mark).tolist(),
            "pass": np.flatnonzero(grid > mark).tolist(),
        },
        max_uses=1,
    )


def pass_fail_exam(items: int = 30, seed: int = 0) -> Model:
    """Decide whether a candidate's ability is above 0, from a seeded bank of multiple-choice items.

    Args:
        items: How many there are.
        seed: Which bank.

    Returns:
        The model.
    """
    count = whole_number("items", items, 1, 1024)
    random = np.random.RandomState(whole_number("seed", seed, 0, 2**32 - 1))
    parameters = (
        random.lognormal(0.4, 0.35, count),
        random.normal(0, 1, count),
        random.uniform(0.05, 0.25, count),
    )
    return item_bank(*parameters, items=[f"item {k + 1}" for k in range(count)])
