"""Models whose experiments answer yes or no."""

import numpy as np
from numpy.typing import ArrayLike


def binary_likelihoods(probabilities: ArrayLike) -> np.ndarray:
    """[M, U, 2] from the paper's form of table: P(Y = 1), of shape [U, M]."""
    ones = np.asarray(probabilities, dtype=np.float64).T
    return np.stack([1 - ones, ones], axis=2)
