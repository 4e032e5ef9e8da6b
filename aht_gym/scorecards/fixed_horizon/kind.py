"""The fixed horizon, as a kind of problem."""

from dataclasses import replace

from aht_gym.bounds.fixed_horizon.error_floors import error_bounds
from aht_gym.core.beliefs import Rule
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.thresholds import Threshold
from aht_gym.scorecards.base import Kind
from aht_gym.scorecards.fixed_horizon.baselines import POLICIES
from aht_gym.scorecards.fixed_horizon.report import ErrorReport
from aht_gym.simulation.request import Request, check_episodes
from aht_gym.simulation.results.error_results import Result, infinite_error, is_out_of_reach
from aht_gym.simulation.sampling.sources import EpisodeSource, Simulator
from aht_gym.simulation.scores import wrong_table
from aht_gym.simulation.scores.error_score import score, score_episodes
from aht_gym.simulation.scores.own_decisions import own_decisions
from aht_gym.simulation.thresholds import resolve_thresholds


class FixedHorizon(Kind[Problem]):
    title = "the fixed horizon"
    baselines = POLICIES
    report = ErrorReport()
    references = ("das",)
    greedy_baselines = ("das", "chernoff", "ejs", "info-gain")
    bounds = staticmethod(error_bounds)

    def check_request(self, problem: Problem, request: Request) -> int:
        return check_episodes(problem, request.episodes)

    def score(self, problem: Problem, policy: Policy, request: Request) -> Result:
        if request.true_tables is not None:
            return _checked(wrong_table.score_error(problem, policy, request))
        result = _checked(score(problem, policy, request))
        return _with_own_decisions(result, Simulator(problem, policy, request.key), request)

    def score_episodes(self, problem: Problem, source: EpisodeSource, request: Request) -> Result:
        result = _checked(score_episodes(problem, source, request))
        return _with_own_decisions(result, source, request)

    def default_agents(self, problem: Problem) -> str:
        return "ors,das-rs,das"

    def decision_rule(self, problem: Problem, policy: Policy | None, threshold: Threshold) -> Rule:
        return Rule(problem, resolve_thresholds(problem, threshold, policy))


def _checked(result: Result) -> Result:
    """With an error of +∞ if the policy cannot meet the constraint on ψ."""
    row = result.to_dict()
    if is_out_of_reach(result._problem, row["hypotheses"]):
        return replace(result, **infinite_error(row))
    return result


def _with_own_decisions(result: Result, source: EpisodeSource, request: Request) -> Result:
    if not source.declares:
        return result
    episodes = result.episodes or check_episodes(result._problem, request.episodes)
    return replace(result, own_decisions=own_decisions(result._problem, source, episodes))


KIND = FixedHorizon()
