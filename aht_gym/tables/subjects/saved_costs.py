"""The cost of the protocol that is saved, which can differ much from that of a fold's."""

from typing import Any

import numpy as np

from aht_gym.core.actions import to_decisions
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING
from aht_gym.simulation.scores.counting import count_decisions, play_subjects

_FEWEST_COMPLETE = 5  # subjects of each class


def put_saved_cost(
    counted: dict[str, Any], problem: BaseProblem, policy: Policy, subjects: SubjectRows, seed: int
) -> None:
    """Beside the cross-validated errors, put the cost of playing `policy` on every subject.

    A policy may stop sooner on rows that it was fitted to. So the cost's interval also reaches up
    to the cross-validated cost.
    """
    if not policy.declares:  # every subject gets the same number of tests
        return
    played = _count(problem, policy, subjects, seed)
    by_class = zip(counted["by_class"].values(), played["by_class"].values(), strict=True)
    for own, saved in [(counted, played), *by_class]:
        if problem.linear_objective().costs.any():
            shift = saved["mean_cost"] - own["mean_cost"]
            low, high = own["risk_interval"]
            own["risk"] += shift
            own["risk_interval"] = [max(low + shift, 0.0), high + max(shift, 0.0)]
        low, high = saved["mean_cost_interval"]
        own["mean_cost_interval"] = [low, max(high, own["mean_cost"])]
        own["mean_cost"] = saved["mean_cost"]


def gaps_in(
    problem: BaseProblem, policy: Policy, subjects: SubjectRows, seed: int
) -> dict[str, Any] | None:
    """The `share` of subjects that lack a reading, and the `most` that one lacks.

    If enough lack none, there is also their `mean_cost`, with its interval.
    """
    lacking = (subjects.outcomes == NOTHING).sum(axis=1)
    if not lacking.any():
        return None
    share = float(np.average(lacking > 0, weights=subjects.weights))
    gaps = {"share": share, "most": int(lacking.max())}
    whole = lacking == 0
    counts = np.bincount(
        subjects.classes[whole], subjects.weights[whole], len(problem.model.labels)
    )
    if counts.min() < _FEWEST_COMPLETE or not policy.declares:
        return gaps
    complete = SubjectRows._make(x if x is None else x[whole] for x in subjects)
    counted = _count(problem, policy, complete, seed)
    return gaps | {key: counted[key] for key in ("mean_cost", "mean_cost_interval")}


def _count(
    problem: BaseProblem, policy: Policy, subjects: SubjectRows, seed: int
) -> dict[str, Any]:
    endings = play_subjects(problem, policy, subjects, seed)
    return count_decisions(problem, subjects, to_decisions(problem, endings.actions), endings.spent)
