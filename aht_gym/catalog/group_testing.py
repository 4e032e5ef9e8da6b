"""Noisy group testing with dilution."""

import numpy as np

from aht_gym._utils.errors import InputError, number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model


def group_testing(
    items: int = 4, dilution: float = 0.5, sensitivity: float = 0.7, false_alarm: float = 0.1
) -> Model:
    """Certify that no item is defective, testing pools of them.

    At most one of K items is defective. A clean pool tests positive with probability `false_alarm`.
    A pool of n items that holds the defective one adds (`sensitivity` − `false_alarm`)/n^`dilution`
    to that. Large pools clear many items a little; small ones settle a suspicion. The outcomes are
    `negative` and `positive`. Of the M = K + 1 hypotheses, the target is `none`.

    ## Action Space

    The pool: every run of 1, 2, 4, ... neighbours on a ring of the items, and all K together.

    Args:
        items: K.
        dilution: How fast the signal fades with the size of the pool.
        sensitivity: The probability that a defective item, tested alone, is positive.
        false_alarm: The probability that a clean pool is positive.

    Returns:
        The model.
    """
    count = whole_number("items", items, 2, 256)
    number_between("dilution", dilution, 0)
    signal = number_between("sensitivity", sensitivity, 0, 1)
    signal -= number_between("false_alarm", false_alarm, 0, 1)
    if signal <= 0:
        raise InputError("sensitivity must be above false_alarm.")
    sizes = [2**power for power in range((count - 1).bit_length())]
    pools = [(first, size) for size in sizes for first in range(count)] + [(0, count)]
    probabilities = np.full((len(pools), count + 1), false_alarm)
    for row, (first, size) in zip(probabilities, pools, strict=True):
        row[1 + (first + np.arange(size)) % count] += signal / size**dilution
    return Model(
        binary_likelihoods(probabilities),
        hypotheses=["none", *(f"item {k + 1}" for k in range(count))],
        experiments=[f"{size} from item {first + 1}" for first, size in pools],
        outcomes=["negative", "positive"],
    )
