"""What a learning curve is set against: the best greedy baseline, and the floor."""

from dataclasses import asdict
from typing import NamedTuple

from aht_agents.validation import validate
from aht_gym.evaluation.entrant import entrant_of
from aht_gym.evaluation.setting import Setting
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.results.error_results import Result
from aht_gym.scoring.results.risk_results import SequentialResult
from aht_gym.theory import bounds


class References(NamedTuple):
    """Scores are the error in dB, or the risk. A fitted or a wrong table has no `floor`.

    `others` are the scores of the paper's own baselines, unless one of them is the best.
    """

    baseline: str
    baseline_score: float
    floor: float | None
    others: dict[str, float]


def score_of(setting: Setting, agent: object) -> Result | SequentialResult:
    """On the validation episodes, with the env's stop and its true model."""
    return validate(setting._replace(wrapped=None), entrant_of(agent))


def references_of(setting: Setting) -> References:
    problem = setting.problem
    kind = kind_of(problem)
    results = {
        name: score_of(setting, kind.baselines[name](problem)) for name in kind.greedy_baselines
    }
    best = min(results, key=lambda name: results[name].rank)
    floor = None
    if setting.true_tables is None:
        floor = kind.report.usable_floor(asdict(bounds(problem)))
    scores = {name: getattr(result, kind.report.figure) for name, result in results.items()}
    others = {x: scores[x] for x in kind.references if x != best and results[x].feasible}
    return References(best, scores[best], floor, others)
