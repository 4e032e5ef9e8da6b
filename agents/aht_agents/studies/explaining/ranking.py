"""Which agent wins: each one's score, by the road that `compare` takes."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from math import inf

from aht_agents.agent import Agent
from aht_agents.studies.explaining.watching import InWrappers
from aht_gym._utils.errors import InputError
from aht_gym._utils.figures import shortened
from aht_gym._utils.formatting import Row, error_in_words, interval
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.evaluation.evaluate import score_agent
from aht_gym.scorecards.base import Score
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.counted_results import needs_counts

_SAVING = 16  # by default, a score gets this part of `compare`'s episodes and exact budget
_SAVING_IN_WRAPPERS = 4  # where `compare` itself plays few
_ROUNDING = 1e-9


def score_of(config: EnvConfig, agent: Agent, policy: Policy, request: Request) -> Score | None:
    """That of `compare`; or with no options a quicker one, unless that leaves a doubt.

    On a model of subjects it is what was counted, if anything was.
    """
    problem = config.problem
    report = kind_of(problem).report
    if needs_counts(problem, request):
        with suppress(InputError):
            return score_agent(config, agent_spec_of(agent), request)
        return None
    quick = request == Request(seed=request.seed) and request.true_tables is None
    score = _scored(problem, policy, request, quick)
    in_doubt = not (score.feasible and getattr(score, "resolved", True))
    if quick and in_doubt and score.method != "exact" and getattr(score, report.figure) < inf:
        score = _scored(problem, policy, request, quick=False)
    for warning in report.warnings(problem, {"agent": agent.name, **score.to_dict()}):
        warnings.warn(warning, stacklevel=4)
    return score


def _scored(problem: BaseProblem, policy: Policy, request: Request, quick: bool) -> Score:
    if isinstance(policy, InWrappers):
        scorer = copy(policy.scorer)
        if quick and (episodes := scorer.request.episodes):
            scorer.request = replace(request, episodes=episodes // _SAVING_IN_WRAPPERS)
        return scorer.score()
    policy = copy(policy)
    policy.slowness *= _SAVING if quick else 1
    return kind_of(problem).score(problem, policy, request)


def standings(scores: Mapping[str, Score]) -> dict[str, Row]:
    """Each one's paired difference `vs_best`, and whether it `leads`, as it may be no worse."""
    best = min(scores.values(), key=lambda score: score.rank)
    rows: dict[str, Row] = {}
    for name, score in scores.items():
        rows[name] = {"vs_best": None, "leads": False}
        if score.feasible:
            gap = score.minus(best)
            rows[name] = {"vs_best": gap._asdict(), "leads": gap.interval[0] <= _ROUNDING}
    return rows


def verdict(rows: Sequence[Row]) -> str:
    """Empty if the rows are not ranked."""
    leaders = [shortened(row["agent"]) for row in rows if row["leads"]]
    if len(rows) == 1 or rows[0]["leads"] is None:
        return ""
    if len(leaders) > 1:
        sampled = any(row["leads"] and row["score"]["method"] == "sampled" for row in rows)
        return f"No clear winner among {', '.join(leaders)}." + " More episodes may tell." * sampled
    return f"{leaders[0]} wins." if leaders else "No agent is feasible."


def score_in_words(problem: BaseProblem, row: Row) -> str:
    score = row["score"]
    if score is None:
        return "no error was counted on subjects"
    if row["stop_at"]:
        steps = f"{score['mean_samples']:.2f} steps {interval(score['mean_samples_interval'])}"
        return f"{steps}; error {error_in_words(score)}"
    words = kind_of(problem).report.brief(score)
    has_goal = isinstance(problem, SequentialProblem) and problem.max_error is not None
    if has_goal and score["risk"] < inf:  # the risk is then the cost alone
        words = f"{words.replace('risk', 'cost')}; error {error_in_words(score)}"
    if not (score["feasible"] or "infeasible" in words):
        words += ", infeasible"
    elif row["leads"] is None and not problem.stops and "ψ" not in words:
        words += f", at ψ = {score['psi']:.4f}"
    if problem.model.cross_validation:
        words += ", on subjects" if score["method"] == "counted" else ", by the model alone"
    return words
