"""Search for anomalies among processes with Gaussian readings."""

import math
from itertools import combinations

from aht_gym._utils import limits
from aht_gym._utils.errors import number_between, whole_number
from aht_gym.core.models.distributions import Distribution
from aht_gym.core.models.model import Model


def gaussian_search(
    processes: int = 10, anomalies: int = 1, shift: float = 1.0, scale: float = 1.5
) -> Model:
    """Find which of K processes are anomalous, reading one at a time.

    Exactly `anomalies` of the processes read N(`shift`, `scale`²), and the rest N(0, `scale`²).
    There is a hypothesis for each such set. Readings are cut into about fifty bins, and
    `observation="reading"` gives one in its own units.

    ## Action Space

    As in `SequentialTestingEnv`: the K processes, a declaration of each set, and ℵ.

    Args:
        processes: K.
        anomalies: How many of them are anomalous.
        shift, scale: An anomalous reading's mean, and every reading's standard deviation.

    Returns:
        The model.
    """
    count = whole_number("processes", processes, 2, 128)
    size = whole_number("anomalies", anomalies, 1, count - 1)
    limits.check_model_size(math.comb(count, size), count, 2)
    means = 0.0, number_between("shift", shift, 0)
    scale = number_between("scale", scale, 0)
    distributions = [Distribution("norm", (("loc", x), ("scale", scale))) for x in means]
    sets = list(combinations(range(count), size))
    return Model(
        [[distributions[k in anomalous] for k in range(count)] for anomalous in sets],
        hypotheses=["process " + "+".join(str(k + 1) for k in anomalous) for anomalous in sets],
        experiments=[f"probe {k + 1}" for k in range(count)],
    )
