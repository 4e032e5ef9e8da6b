"""EM for a mixture of tables [U, Y], fitted to n rows of counts [n, U·Y], dense or sparse."""

import numpy as np
from scipy.sparse import csr_array

from aht_gym.core.beliefs import posterior

_SHRINKAGE = 3.0  # pseudo-counts that draw each component toward the `centre`


def log_joint(counts: np.ndarray | csr_array, shares: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """[components, n]. Its `posterior` is each component's responsibility for each row."""
    logs = np.log(np.where(tables > 0, tables, 1.0)).reshape(len(tables), -1)
    return (counts @ logs.T + np.log(shares)).T


def fit_mixture(
    counts: np.ndarray | csr_array,
    responsibilities: np.ndarray,
    centre: np.ndarray,
    iterations: int,
    weights: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's share and table, after so many iterations from these responsibilities."""
    for _ in range(iterations + 1):
        masses = responsibilities * weights
        totals = (counts.T @ masses.T).T.reshape(-1, *centre.shape) + _SHRINKAGE * centre
        tables = totals / totals.sum(axis=2, keepdims=True)
        shares = masses.sum(axis=1) + 0.5
        shares /= shares.sum()
        responsibilities = posterior(log_joint(counts, shares, tables))
    return shares, tables
