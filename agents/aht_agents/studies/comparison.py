"""Score several agents on one problem, against DAS and the best floor."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from aht_agents.agent import Agent
from aht_agents.making import make
from aht_agents.planner import Planner
from aht_gym.evaluation.estimator import DB
from aht_gym.evaluation.laws import check_request
from aht_gym.evaluation.results import Result
from aht_gym.problem import Problem
from aht_gym.scoring.evaluate import evaluate
from aht_gym.theory.floors import Bounds, bounds

StageProgress = Callable[[str, float], None]
"""Told what is being worked on, and the share of it that is done."""


class Scorer:
    """Scores agents on the same episodes, and remembers the baselines that it compares them to."""

    def __init__(
        self,
        problem: Problem,
        episodes: int | None,
        seed: int,
        method: str,
        progress: StageProgress | None = None,
    ) -> None:
        check_request(problem, method, episodes, seed)
        self.problem, self.method = problem, method
        self._evaluate = partial(evaluate, problem, episodes=episodes, seed=seed)
        self._progress = progress
        self._known: dict[tuple[str, str], Result] = {}

    def score(self, agent: Agent, method: str | None = None) -> Result:
        key = (agent.name, method or self.method)
        if key not in self._known:
            progress = partial(self._progress, agent.name) if self._progress else None
            result = self._evaluate(agent, method=key[1], progress=progress)
            self._known[key] = self._known[agent.name, result.method] = result
        return self._known[key]

    def row(self, agent: Agent, against: Sequence[str] = ("das",)) -> dict[str, Any]:
        """The agent's result, with its difference to each baseline in `against`."""
        row = {"agent": agent.name, **self.score(agent).to_dict(), "details": agent.details}
        for name in against:
            pair = (agent, make(name, self.problem))
            results = [
                self.score(pair[0]),
                self.score(pair[1], "auto" if self.method == "exact" else None),
            ]
            if results[0].method != results[1].method:  # common episodes beat one exact figure
                results = [self.score(one, "sampled") for one in pair]
            row[f"vs_{name.replace('-', '_')}"] = results[0].minus(results[1])._asdict()
        return row


def best_bounds(problem: Problem, agents: Sequence[Agent], effort: float) -> Bounds:
    """The floors, sharpened by an `optimal` agent's own finer induction if there is one."""
    found = bounds(problem, effort)
    for agent in agents:
        if isinstance(agent.policy, Planner):
            floor = DB * agent.policy.solution.log_floor
            if floor > found.best_db:
                found = replace(found, induction_db=floor, best_db=floor, best="backward induction")
    return found


def describe_problem(problem: Problem, name: str) -> dict[str, Any]:
    """The block that heads each JSON report."""
    return {
        "name": name,
        "horizon": problem.horizon,
        "epsilon": problem.epsilon,
        "target": None if problem.target is None else problem.model.hypotheses[problem.target],
        "symmetric": problem.symmetric,
    }


def compare(scorer: Scorer, agents: Sequence[Agent], effort: float) -> dict[str, Any]:
    """`results` in the order of `agents`, and `bounds`. An infeasible result has no gap."""
    rows = [scorer.row(agent) for agent in agents]
    floors = best_bounds(scorer.problem, agents, effort)
    for row in rows:
        row["gap_db"] = row["error_db"] - floors.best_db if row["feasible"] else None
    return {"results": rows, "bounds": asdict(floors)}
