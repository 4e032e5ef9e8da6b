"""Check that the `optimal` agent deserves its name."""

import warnings
from collections.abc import Sequence

from aht_gym._utils.progress import Meter, muted
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.streams import Purpose
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.request import Request

_STEPS = 2e6  # to simulate for each policy
_MARGIN_DB = 0.015  # a third of a per cent


def warn_if_behind(problem: BaseProblem, optimal: Policy, baselines: Sequence[str]) -> None:
    """A grid can be too coarse. So unless it meets its own floor, it must beat these baselines."""
    kind = kind_of(problem)
    report = kind.report
    length = kind.objective([problem], 0, 1).episode_length
    episodes = int(min(max(_STEPS / length, 4_096), 100_000)) // len(problem.declarable)
    request = Request(episodes=max(episodes, 256), purpose=Purpose.TUNING)

    def scored(policy: Policy) -> tuple[bool, float, str]:
        row = kind.score(problem, policy, request).to_dict()
        return row["feasible"], report.in_db(row[report.figure]), report.brief(row)

    with muted(but=Meter("", 1)), warnings.catch_warnings(action="ignore"):
        feasible, level, brief = scored(optimal)
        proven = optimal.proven_floor
        if feasible and proven and level <= report.in_db(proven[report.floor]) + _MARGIN_DB:
            return
        rivals = {name: scored(kind.baselines[name](problem)) for name in baselines}
    ahead = {
        name: (its_level, its_brief)
        for name, (its_feasible, its_level, its_brief) in rivals.items()
        if its_feasible and (not feasible or its_level < level - _MARGIN_DB)
    }
    if ahead:
        best = min(ahead, key=ahead.__getitem__)
        own = f"has {brief}" if feasible else "is infeasible"
        warnings.warn(
            f"The optimal agent falls short on this problem: on trial episodes it {own}, where "
            f"{best} has {ahead[best][1]}. Its plan is only approximate here.",
            stacklevel=3,
        )
