"""What a learning curve is set against: the best greedy baseline, and the floor."""

from dataclasses import asdict
from typing import NamedTuple

from aht_agents.validation import validate
from aht_gym.evaluation.entrant import Entrant
from aht_gym.evaluation.setting import Setting
from aht_gym.kinds.table import kind_of
from aht_gym.theory import bounds


class References(NamedTuple):
    """Scores are the error in dB, or the risk. A fitted or a wrong table has no `floor`.

    `others` are the scores of the paper's own baselines, unless one of them is the best.
    """

    baseline: str
    baseline_score: float
    floor: float | None
    others: dict[str, float]


def references_of(setting: Setting) -> References:
    """The baselines play the validation episodes, with the env's stop and its true model."""
    problem = setting.problem
    kind = kind_of(problem)
    unwrapped = setting._replace(wrapped=None)
    results = {
        name: validate(unwrapped, Entrant(kind.baselines[name](problem)))
        for name in kind.greedy_baselines
    }
    best = min(results, key=lambda name: results[name].rank)
    floor = None
    if setting.true_tables is None:
        floor = kind.report.usable_floor(asdict(bounds(problem)))
    scores = {name: getattr(result, kind.report.figure) for name, result in results.items()}
    others = {x: scores[x] for x in kind.references if x != best and results[x].feasible}
    return References(best, scores[best], floor, others)
