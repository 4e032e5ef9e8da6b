"""A quantile of a sample, with its interval."""

import numpy as np
from scipy.special import bdtr


def quantile_and_interval(values: np.ndarray, share: float) -> np.ndarray:
    """[3, ...], over the last axis: the quantile, and the ends of its 95% interval.

    They are order statistics, so the interval holds for any distribution.
    """
    count = values.shape[-1]
    low, high = np.searchsorted(bdtr(np.arange(count + 1), count, share), [0.025, 0.975])
    places = np.clip([int(np.ceil(share * count)) - 1, low - 1, high], 0, count - 1)
    return np.moveaxis(np.sort(values)[..., places], -1, 0)
