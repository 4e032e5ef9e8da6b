"""Anomaly search among processes of unequal quality."""

import numpy as np

from aht_gym._utils.errors import number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model


def anomaly_search(processes: int = 4, best: float = 0.85, worst: float = 0.7) -> Model:
    """Certify that none of K processes is anomalous, probing one at a time.

    At most one process is anomalous. A probe reports its process's state correctly with a
    probability that falls evenly from `best` to `worst`, so poor probes need more of the time. The
    outcomes are `quiet` and `alarm`. Of the M = K + 1 hypotheses, the target is `none`.

    ## Action Space

    `Discrete(K)`: the process to probe.

    Args:
        processes: K.
        best, worst: The accuracy of the first and of the last probe.

    Returns:
        The model.
    """
    count = whole_number("processes", processes, 1, 512)
    ends = number_between("best", best, 0.5, 1), number_between("worst", worst, 0.5, 1)
    accuracy = np.linspace(*ends, count)[:, None]
    anomalous = np.eye(count, count + 1, k=1, dtype=bool)
    return Model(
        binary_likelihoods(np.where(anomalous, accuracy, 1 - accuracy)),
        hypotheses=["none", *(f"process {k + 1}" for k in range(count))],
        experiments=[f"probe {k + 1}" for k in range(count)],
        outcomes=["quiet", "alarm"],
    )
