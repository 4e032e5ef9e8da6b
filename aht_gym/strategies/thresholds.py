"""The paper's thresholds θ_N, which guarantee ψ ≥ 1 − ε but are loose at practical horizons."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.beliefs import lowest_thresholds
from aht_gym.core.models.model import Model
from aht_gym.core.problems.fixed_horizon import Problem, plain_only
from aht_gym.strategies.game import paper_tilt, solve_games


class AssumptionWarning(UserWarning):
    """The model breaks an assumption on which one of the paper's guarantees rests."""


def theory_thresholds(problem: Problem) -> np.ndarray:
    """θ_N for each declarable hypothesis.

    In P2 it allows N' steps for the likeliest hypothesis to settle. That needs Assumption 3;
    without it, this warns and gives the lowest thresholds that P2 permits.

    Args:
        problem: A problem with a fixed horizon.

    Returns:
        One threshold for each.
    """
    model = plain_only(problem, "The paper's threshold").model
    if model.has_zeros:
        raise InputError(
            "The paper's threshold needs a bound B on every log-likelihood ratio, and a 0 in the "
            "table makes one infinite. Use a calibrated threshold."
        )
    tilt = paper_tilt(problem)
    steps = float(problem.horizon)
    epsilon = problem.epsilon
    lowest = lowest_thresholds(problem)[list(problem.declarable)]
    if problem.symmetric:
        breach = assumption_3_breach(model)
        if breach:
            warnings.warn(breach, AssumptionWarning, stacklevel=2)
            return lowest
        overlap = max(float(overlaps.max()) for overlaps in _overlaps(model))  # the paper's r
        scale = (model.shape[0] - 1) / (overlap * (1 - overlap))
        steps -= math.ceil(math.log(epsilon / (2 * scale)) / math.log(overlap)) - 1
        epsilon /= 2
        if steps <= 0:
            return lowest
    rates = np.array([game.value for game in solve_games(problem)])
    margin = tilt * steps * model.llr_bound**2 / 2 + math.log(model.shape[0] / epsilon) / tilt
    return np.maximum(steps * rates - margin, lowest)


def assumption_3_breach(model: Model) -> str | None:
    """A sentence naming an experiment that is blind to some pair, or None if none is."""
    for experiment, overlaps in zip(model.experiments, _overlaps(model), strict=True):
        for first, second in np.argwhere(overlaps >= 1 - 1e-13):
            return (
                f"Experiment {experiment!r} cannot tell {model.hypotheses[first]!r} from "
                f"{model.hypotheses[second]!r}, against the paper's Assumption 3, so its "
                "theoretical thresholds for P2 guarantee nothing. Calibrated thresholds are not "
                "affected."
            )
    return None


def _overlaps(model: Model) -> Iterator[np.ndarray]:
    """For each experiment, the Bhattacharyya coefficient of each pair, above the diagonal."""
    return (np.triu(roots @ roots.T, k=1) for roots in np.sqrt(model.likelihoods).swapaxes(0, 1))
