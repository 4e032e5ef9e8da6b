"""Warnings that the counts themselves give cause for."""

import numpy as np

from aht_gym._utils.errors import listing, warn_of_data
from aht_gym.tables.fitting.counting import Column

_THIN = 5  # readings in a cell
_SIGNIFICANCE = 0.01


def warn_of_leaks(columns: dict[str, Column]) -> None:
    leaks = [name for name, column in columns.items() if column.separates]
    if leaks:
        warn_of_data(
            f"{listing(leaks)} alone separates the labels perfectly. That is often a leak: a "
            "column that was filled in once the label was known. If so, pass --ignore."
        )


def warn_of_thin_cells(columns: dict[str, Column], labels: list[str]) -> None:
    thin = {name: int((column.counts < _THIN).sum()) for name, column in columns.items()}
    total = sum(thin.values())
    if total:
        name = min(columns, key=lambda name: columns[name].counts.min())
        counts = columns[name].counts
        k, y = np.unravel_index(counts.argmin(), counts.shape)
        warn_of_data(
            f"{total:,} thin cell(s) have fewer than {_THIN} readings, such as "
            f"{columns[name].outcomes[y]!r} of {name!r} under {labels[k]!r}, with "
            f"{counts[k, y]:.0f}. Policies bias just such cells, so check the model's claims "
            "with --hold-out or compare --replay."
        )


def warn_of_inseparable(columns: dict[str, Column], labels: list[str]) -> None:
    """Pearson's test on each pair and experiment, with Bonferroni's correction."""
    from scipy.special import chdtrc

    pairs = []
    for k in range(len(labels) - 1):
        least = np.ones(len(labels) - k - 1)
        for column in columns.values():
            ours = column.counts[k]
            theirs = column.counts[k + 1 :]
            n = ours.sum()
            m = theirs.sum(axis=1, keepdims=True)
            both = ours + theirs
            statistic = ((ours * m - theirs * n) ** 2 / np.maximum(n * m * both, 1)).sum(axis=1)
            least = np.minimum(least, chdtrc(np.maximum((both > 0).sum(axis=1) - 1, 1), statistic))
        alike = np.flatnonzero(least * len(columns) > _SIGNIFICANCE)
        pairs += [(labels[k], labels[k + 1 + j]) for j in alike]
    if pairs:
        warn_of_data(
            f"The data cannot separate {listing(pairs, 5)}: no experiment differs between them by "
            "more than noise, so what the model claims about telling them apart is noise."
        )
