"""Twenty questions with noisy answers."""

import numpy as np

from aht_gym._utils.errors import number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model


def location_search(cells: int = 5, narrow_noise: float = 0.25, wide_noise: float = 0.3) -> Model:
    """Find the cell that holds an object, asking whether it lies in an interval.

    The intervals come from halving the row of M cells again and again. An answer, `no` or `yes`,
    is wrong with a probability that rises with the interval's width, from `narrow_noise` for one
    cell to `wide_noise` for half the row. The problem is symmetric: any cell may be declared.

    ## Action Space

    The interval to ask about, widest first; there are 2M − 2.

    Args:
        cells: M.
        narrow_noise, wide_noise: The probability of a wrong answer, at each extreme of width.

    Returns:
        The model.
    """
    count = whole_number("cells", cells, 2, 128)
    noises = (
        number_between("narrow_noise", narrow_noise, 0, 0.5),
        number_between("wide_noise", wide_noise, 0, 0.5),
    )
    intervals = [(0, count)]
    for low, high in intervals:  # the list grows as it is read
        if high - low > 1:
            intervals += [(low, (low + high) // 2), ((low + high) // 2, high)]
    lows, highs = np.array(intervals[1:]).T[:, :, None]
    noise = np.interp(highs - lows, [1, max(count / 2, 2)], noises)
    inside = (lows <= np.arange(count)) & (np.arange(count) < highs)
    return Model(
        binary_likelihoods(np.where(inside, 1 - noise, noise)),
        hypotheses=[f"cell {k}" for k in range(count)],
        experiments=[f"in {low} to {high - 1}" for low, high in intervals[1:]],
        outcomes=["no", "yes"],
    )
