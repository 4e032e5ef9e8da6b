"""Stopping early, as a kind of problem."""

from dataclasses import replace

from aht_gym._utils.errors import InputError
from aht_gym.bounds.sequential.risk_floors import risk_bounds
from aht_gym.core.policy import Policy
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.thresholds import Threshold
from aht_gym.scorecards.base import Kind
from aht_gym.scorecards.sequential.baselines import POLICIES, SELECTORS
from aht_gym.scorecards.sequential.report import RiskReport
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.risk_results import INFINITE_RISK, SequentialResult, errs_too_often
from aht_gym.simulation.sampling.sources import EpisodeSource
from aht_gym.simulation.scores import wrong_table
from aht_gym.simulation.scores.risk_score import check_request, score_risk, score_risk_episodes
from aht_gym.simulation.scores.stop_tuning import tuned
from aht_gym.strategies.stopping_rules import Stopping


class Sequential(Kind[SequentialProblem]):
    title = "the sequential problem"
    baselines = POLICIES
    report = RiskReport()
    greedy_baselines = ("chernoff", "ejs", "info-gain")
    check_request = staticmethod(check_request)
    bounds = staticmethod(risk_bounds)

    def score(
        self, problem: SequentialProblem, policy: Policy, request: Request
    ) -> SequentialResult:
        if request.true_tables is not None:
            return wrong_table.score_risk(problem, policy, request)
        return _checked(problem, score_risk(problem, policy, request), request)

    def score_episodes(
        self, problem: SequentialProblem, source: EpisodeSource, request: Request
    ) -> SequentialResult:
        return _checked(problem, score_risk_episodes(problem, source, request), request)

    def untuned(self, name: str, problem: SequentialProblem) -> Policy:
        return (SELECTORS.get(name) or self.baselines[name])(problem)

    def completed(
        self,
        problem: SequentialProblem,
        policy: Policy,
        seed: int = 0,
        stop: float | None = None,
        episodes: int | None = None,
    ) -> Policy:
        if policy.declares:
            return policy
        if stop is not None:
            return Stopping(problem, policy, stop)
        return tuned(problem, policy, seed, episodes)

    def default_agents(self, problem: SequentialProblem) -> str:
        if problem.restricted or problem.model.has_classes:
            return "fixed-order,info-gain"
        return "chernoff,ejs"

    def decision_rule(
        self, problem: SequentialProblem, policy: Policy | None, threshold: Threshold
    ) -> None:
        if threshold != "calibrated":
            raise InputError("A threshold belongs to the fixed horizon: here the agent stops.")


def _checked(
    problem: SequentialProblem, result: SequentialResult, request: Request
) -> SequentialResult:
    """With a risk of +∞ if it breaks `max_error`. A `stop_at` answers to no such goal."""
    if request.stop_at is None and errs_too_often(problem, vars(result)):
        return replace(result, **INFINITE_RISK)
    return result


KIND = Sequential()
