"""The thresholds that have a name. Each is measured once, and those of built-in problems ship.

The code that measures them loads only if it must run, so that an env starts quickly.
"""

from functools import lru_cache

import numpy as np

from aht_gym._utils.cache import remembered
from aht_gym._utils.errors import one_of
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.thresholds import BALANCED, CALIBRATED, Calibration, Threshold, checked_thresholds

_STAGE = "placing the threshold"


def resolve_thresholds(
    problem: Problem, threshold: Threshold, policy: Policy | None = None
) -> np.ndarray:
    """θ for each declarable hypothesis. "calibrated" is for `policy`, or else for DAS."""
    if not isinstance(threshold, str):
        return checked_thresholds(problem, threshold)
    one_of("threshold", threshold, (BALANCED, CALIBRATED, "theory"))
    if threshold == "theory":
        from aht_gym.strategies.thresholds import theory_thresholds

        return theory_thresholds(problem)
    if threshold == CALIBRATED and policy is not None:
        from aht_gym.simulation.scores.calibration import own_thresholds

        return own_thresholds(problem, policy)
    calibration = calibration_of(problem, threshold)
    if not calibration.in_the_tail:
        return np.array(calibration.thresholds)
    key = (problem._key, threshold, "tail")
    return np.array(remembered(__name__, key, lambda: _in_the_tail(problem, threshold), _STAGE))


def calibrated_thresholds(problem: Problem) -> np.ndarray:
    """The ε-quantile of ΔC under DAS, for each declarable hypothesis.

    Args:
        problem: A problem with a fixed horizon.

    Returns:
        One threshold θ for each.
    """
    return resolve_thresholds(problem, CALIBRATED)


@lru_cache(maxsize=256)
def calibration_of(problem: Problem, name: str) -> Calibration:
    """From the best greedy baseline if `name` is "balanced", and from DAS if "calibrated"."""
    fields = remembered(__name__, (problem._key, name), lambda: _measure(problem, name), _STAGE)
    return Calibration(*fields)


def _measure(problem: Problem, name: str) -> Calibration:
    from aht_gym.simulation.scores.balanced import calibrate_balanced
    from aht_gym.simulation.scores.calibration import calibrate
    from aht_gym.strategies.paper import Adaptive

    if name == BALANCED:
        return calibrate_balanced(problem)
    return calibrate(problem, Adaptive(problem))


def _in_the_tail(problem: Problem, name: str) -> list[float]:
    from aht_gym.simulation.scores.balanced import balanced_in_the_tail
    from aht_gym.simulation.scores.calibration import own_thresholds
    from aht_gym.strategies.paper import Adaptive

    if name == BALANCED:
        return balanced_in_the_tail(problem).tolist()
    return own_thresholds(problem, Adaptive(problem)).tolist()
