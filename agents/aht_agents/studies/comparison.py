"""Score several agents on one problem, against DAS and the best floor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from aht_agents.agent import Agent
from aht_agents.making import make
from aht_agents.planner import Planner
from aht_agents.stoppers import BestExperiment
from aht_gym.evaluation.estimator import DB
from aht_gym.evaluation.request import Request, check_episodes
from aht_gym.evaluation.results import Result
from aht_gym.evaluation.risk import score_risk
from aht_gym.evaluation.scoring import score
from aht_gym.interface.adapters import as_policy
from aht_gym.problem import Problem
from aht_gym.sequential import AnyProblem, SequentialProblem
from aht_gym.theory.floors import Bounds, bounds, method_of

StageProgress = Callable[[str, float], None]
"""Told what is being worked on, and the share of it that is done."""


class Scorer:
    """Scores agents on the same episodes, and remembers the baselines that it compares them to."""

    def __init__(
        self, problem: Problem, request: Request, progress: StageProgress | None = None
    ) -> None:
        check_episodes(problem, request.episodes)
        self.problem, self._request, self._progress = problem, request, progress
        self._known: dict[str, Result] = {}

    def score(self, agent: Agent, method: str | None = None) -> Result:
        if agent.name not in self._known:
            request = replace(self._request, method=method or self._request.method)
            policy = as_policy(self.problem, agent, assume_markov=request.method == "exact")
            if self._progress:
                self._progress(agent.name, 0)
            self._known[agent.name] = score(self.problem, policy, request)
        return self._known[agent.name]

    def row(
        self, agent: Agent, against: Sequence[str] = ("das",), floor: float = -math.inf
    ) -> dict[str, Any]:
        """The agent's result, with its difference to each baseline in `against`."""
        result = _above(floor, self.score(agent))
        row = {"agent": agent.name, **result.to_dict(), "details": agent.details}
        for name in against:
            method = "auto" if self._request.method == "exact" else None
            theirs = _above(floor, self.score(make(name, self.problem), method))
            row[f"vs_{name.replace('-', '_')}"] = result.minus(theirs)._asdict()
        return row


def _above(floor: float, result: Result) -> Result:
    """Noise can put a sampled point under the floor, which is then the better estimate.

    The interval is left as it was sampled.
    """
    under = result.method == "sampled" and result.feasible and result.error_db < floor
    return replace(result, error_db=floor) if under else result


def best_bounds(problem: Problem, agents: Sequence[Agent], effort: float) -> Bounds:
    """The floors, sharpened by a planner's own finer induction if there is one."""
    found = bounds(problem, effort)
    for agent in agents:
        if isinstance(agent.policy, Planner) and not found.known_table:
            planned = planned_floor(agent.policy)
            if (floor := planned["best_db"]) > found.best_db:
                headroom = max(found.best_db + found.headroom_db - floor, 0.0)
                found = replace(found, induction_db=floor, headroom_db=headroom, **planned)
    return found


def planned_floor(planner: Planner) -> dict[str, Any]:
    found = planner.found
    return {"best_db": DB * found.solution.log_floor, "best": method_of(found.induction)}


def describe_problem(problem: AnyProblem, name: str) -> dict[str, Any]:
    """The block that heads each JSON report."""
    if isinstance(problem, SequentialProblem):
        aim = ("horizon", "penalty", "max_error", "costs", "inconclusive")
        return {"name": name, "sequential": True, **{key: getattr(problem, key) for key in aim}}
    return {
        "name": name,
        "horizon": problem.horizon,
        "epsilon": problem.epsilon,
        "target": None if problem.target is None else problem.model.hypotheses[problem.target],
        "symmetric": problem.symmetric,
    }


def compare(scorer: Scorer, agents: Sequence[Agent], effort: float) -> dict[str, Any]:
    """`results` in the order of `agents`, and `bounds`. An infeasible result has no gap."""
    for agent in agents:  # first, so that a faulty agent is refused before the floors are sought
        scorer.score(agent)
    floors = best_bounds(scorer.problem, agents, effort)
    floor = -math.inf if floors.known_table else floors.best_db
    rows = [scorer.row(agent, floor=floor) for agent in agents]
    for row in rows:
        comparable = row["feasible"] and row["resolved"] and not floors.known_table
        row["gap_db"] = row["error_db"] - floors.best_db if comparable else None
    return {"results": rows, "bounds": asdict(floors)}


def risk_row(problem: SequentialProblem, agent: Agent, request: Request) -> dict[str, Any]:
    policy = as_policy(problem, agent, assume_markov=request.method == "exact")
    return {
        "agent": agent.name,
        **score_risk(problem, policy, request).to_dict(),
        "details": agent.details,
    }


def planned_risk(agent: Agent) -> dict[str, Any] | None:
    """The floor that an optimal agent's own finer grid proves."""
    selector = getattr(agent.policy, "selector", None)
    if not isinstance(selector, BestExperiment) or agent.problem.model.urn is not None:
        return None
    return {
        "risk_floor": selector.floor,
        "value_iteration": selector.floor,
        "best": "value iteration",
    }


def compare_risks(
    problem: SequentialProblem,
    agents: Sequence[Agent],
    request: Request,
    effort: float,
    progress: StageProgress,
) -> dict[str, Any]:
    """As `compare`, for the sequential problem. A `gap` is a share of the floor."""
    rows = []
    for agent in agents:
        progress(agent.name, 0)
        rows.append(risk_row(problem, agent, request))
    progress("floor", 0)
    floors = asdict(bounds(problem, effort))
    floors |= max([floors, *filter(None, map(planned_risk, agents))], key=lambda x: x["risk_floor"])
    for row in rows:
        comparable = row["feasible"] and floors["risk_floor"] > 0 and not floors["known_table"]
        row["gap"] = row["risk"] / floors["risk_floor"] - 1 if comparable else None
    return {"results": rows, "bounds": floors}
