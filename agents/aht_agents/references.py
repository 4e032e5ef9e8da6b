"""What a learning curve is set against: the best greedy baseline, and the floor."""

import warnings
from dataclasses import asdict
from typing import NamedTuple

from aht_agents.validation import validate
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.scorecards.counted_rules import counted_agent, counted_policy
from aht_gym.scorecards.floors import floors_of
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.counted_results import needs_counts
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.risk_results import SequentialResult


class References(NamedTuple):
    """Scores are the error in dB, or the risk. A fitted or a wrong table has no `floor`.

    `others` are the scores of the paper's own baselines, unless one of them is the best.
    """

    baseline: str
    baseline_score: float
    floor: float | None
    others: dict[str, float]


def score_of(config: EnvConfig, agent: object, method: str = "model") -> Result | SequentialResult:
    """On the validation episodes, with the env's stop and its true model."""
    return validate(config.unwrapped, agent_spec_of(agent), method=method)


def references_of(config: EnvConfig, method: str = "model") -> References:
    """On subjects, and unless the `method` is "model", the baseline is the one that was counted."""
    problem = config.problem
    kind = kind_of(problem)
    if needs_counts(problem, config.with_true_model(Request(method))):
        name = counted_agent(problem)
        counted = score_of(config, counted_policy(problem, name), method)
        return References(name, getattr(counted, kind.report.figure), None, {})
    results = {
        name: score_of(config, kind.baselines[name](problem)) for name in kind.greedy_baselines
    }
    best = min(results, key=lambda name: results[name].rank)
    floor = None
    if config.true_tables is None:
        floors = asdict(floors_of(problem))
        floor = kind.report.usable_floor(floors)
        for warning in kind.report.impossibility(problem, floors):
            warnings.warn(warning, stacklevel=2)
    scores = {name: getattr(result, kind.report.figure) for name, result in results.items()}
    others = {x: scores[x] for x in kind.references if x != best and results[x].feasible}
    return References(best, scores[best], floor, others)
