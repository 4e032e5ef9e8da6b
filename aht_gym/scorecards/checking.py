"""Check that the `optimal` agent deserves its name."""

import math
import warnings
from collections.abc import Sequence

from aht_gym._utils.formatting import Row
from aht_gym._utils.progress import Meter, muted
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.strategies.stopping_rules import rates, shadow_penalty

_STEPS = 2e6  # to simulate for each policy
_MARGIN_DB = 0.015  # a third of a per cent


def warn_if_behind(problem: BaseProblem, optimal: Policy, baselines: Sequence[str]) -> None:
    """A grid can be too coarse. So unless it meets its own floor, it must beat these baselines."""
    kind = kind_of(problem)
    report = kind.report
    length = episode_length(problem)
    episodes = int(min(max(_STEPS / length, 4_096), 100_000)) // len(problem.declarable)
    request = Request(episodes=max(episodes, 256), purpose=Purpose.TUNING)

    def scored(policy: Policy) -> Row:
        return kind.score(problem, policy, request).to_dict()

    def level(row: Row) -> float:
        return report.in_db(row[report.figure]) if row["feasible"] else math.inf

    with muted(but=Meter("", 1)), warnings.catch_warnings(action="ignore"):
        own = scored(optimal)
        proven = optimal.proven_floor
        if proven and level(own) <= report.in_db(proven[report.floor]) + _MARGIN_DB:
            return
        rows = {name: scored(kind.baselines[name](problem)) for name in baselines}
    best = min(rows, key=lambda name: level(rows[name]))
    if level(rows[best]) < level(own) - _MARGIN_DB:
        figure = f"has {report.brief(own)}" if own["feasible"] else "is infeasible"
        warnings.warn(
            f"The optimal agent falls short on this problem: on trial episodes it {figure}, where "
            f"{best} has {report.brief(rows[best])}. Its plan is only approximate here.",
            stacklevel=3,
        )


def episode_length(problem: BaseProblem) -> int:
    """About how many steps an episode takes, by which work is budgeted."""
    if not isinstance(problem, SequentialProblem) or problem.budget:
        return problem.horizon
    prior = problem.model.class_prior
    if problem.model.has_zeros:  # about as many as halving the hypotheses takes
        return min(2 * math.ceil(math.log2(len(prior))) + 2, problem.horizon)
    rate = float(prior @ rates(problem))
    nats = math.log(max(shadow_penalty(problem) * rate, 1)) + 3 * math.log(len(prior))
    return min(math.ceil(nats / rate / min(problem.positive_costs)), problem.horizon)
