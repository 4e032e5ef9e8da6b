"""The scales by which an observation tells how far an episode is ahead of its threshold."""

from typing import NamedTuple, cast

import numpy as np

from aht_gym.core.beliefs import prior_confidence
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.simulation.thresholds import calibration_of
from aht_gym.strategies.stopping_rules import first_order_cutoffs

Arrays = dict[str, np.ndarray]
_FARTHEST = 35.0  # the highest threshold for stopping, in nats
_NEAR = 3.0  # the one that is used under a budget


class Scales(NamedTuple):
    """For each declarable class, the lead after n steps is (C − origin − n·pace)·unit."""

    origins: np.ndarray
    paces: np.ndarray
    units: np.ndarray
    horizon: int


def scales_of(problem: BaseProblem, calibration: Arrays) -> Scales:
    """From what `calibrate` gave, or from the arrays of a policy, which include that."""
    thresholds = calibration["thresholds"].reshape(len(problem.declarable))
    deviations = calibration["deviations"].reshape(len(problem.declarable))
    if problem.stops:  # the threshold is the same at every step
        return Scales(thresholds, np.zeros(len(thresholds)), 1 / deviations, problem.horizon)
    starts = prior_confidence(problem)[list(problem.declarable)]
    return Scales(starts, thresholds / problem.horizon, 1 / deviations, problem.horizon)


def calibrate(problem: BaseProblem, name: str) -> Arrays:
    """For each declarable class, by the threshold of this `name`, whatever an env's own is."""
    if isinstance(problem, SequentialProblem):
        cutoffs = first_order_cutoffs(problem).clip(1.0, _FARTHEST)
        cutoffs = np.full_like(cutoffs, _NEAR) if problem.budget else cutoffs
        return {"thresholds": cutoffs, "deviations": np.sqrt(2 * cutoffs)}
    calibration = calibration_of(cast(Problem, problem), name)
    least = max(0.1 * problem.model.llr_bound, 1.0 if problem.model.has_zeros else 0.0)
    deviations = np.maximum(calibration.deviations, least)
    return {"thresholds": np.array(calibration.thresholds), "deviations": deviations}
