"""Score several agents on one problem, against its reference baselines and its floor."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from aht_agents.agent import Agent
from aht_agents.making import make
from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Row
from aht_gym.core.problems.base import BaseProblem
from aht_gym.evaluation.entrant import entrant_of
from aht_gym.evaluation.evaluate import score_agent
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.request import Request
from aht_gym.scoring.results.counted_results import needs_counts, not_counted
from aht_gym.theory.lower_bounds import bounds

StageProgress = Callable[[str, float], None]
"""Told what is being worked on, and the share of it that is done."""


class Scorer:
    """Scores agents on the same episodes, and remembers the baselines that it compares them to."""

    def __init__(
        self, problem: BaseProblem, request: Request, progress: StageProgress | None = None
    ) -> None:
        self.problem = problem
        self.kind = kind_of(problem)
        self.request = request
        self._progress = progress
        self.kind.check_request(problem, request)
        if needs_counts(problem, request):  # floors and differences are the model's too
            raise not_counted()
        self._known: dict[str, Any] = {}

    def score(self, agent: Agent, method: str | None = None) -> Any:
        if agent.name not in self._known:
            if self._progress:
                self._progress(agent.name, 0)
            request = replace(self.request, method=method or self.request.method)
            self._known[agent.name] = score_agent(self.problem, entrant_of(agent), request)
        return self._known[agent.name]

    def row(self, agent: Agent, against: Sequence[str], floor: float | None = None) -> Row:
        """The agent's result, with its difference to each baseline in `against`."""
        report = self.kind.report
        report.check_against({"agent": agent.name, **self.score(agent).to_dict()}, floor)
        result = self.score(agent)
        row = {"agent": agent.name, **result.to_dict(), "details": agent.details}
        for name in against:
            method = "auto" if self.request.method == "exact" else None
            theirs = self.score(make(name, self.problem), method)
            row[f"vs_{name.replace('-', '_')}"] = result.minus(theirs)._asdict()
        return row


def floors_under(problem: BaseProblem, tables: np.ndarray | None, effort: float) -> Row:
    """Under one true table, the floor for policies that know it holds for all the others too."""
    if tables is None:
        return asdict(bounds(problem, effort))
    known = None
    if len(tables) == 1:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            known = problem.with_model(problem.model.with_table(tables[0]))
    if known is None or known.model.labels != problem.model.labels:
        return {kind_of(problem).report.floor: None, "best": None, "true_models": len(tables)}
    return asdict(bounds(known, effort)) | {"true_models": 1}


def compare(scorer: Scorer, agents: Sequence[Agent], effort: float) -> Row:
    """`results` in the order of `agents`, and `bounds`. An infeasible result has no gap."""
    for agent in agents:  # first, so that a faulty agent is refused before the floors are sought
        scorer.score(agent)
    report = scorer.kind.report
    tables = scorer.request.true_tables
    floors = floors_under(scorer.problem, tables, effort)
    for agent in agents if tables is None else ():
        floors = report.sharpened(floors, agent.proven_floor)
    floor = report.usable_floor(floors)
    rows = [scorer.row(agent, scorer.kind.references, floor) for agent in agents]
    return {"results": [row | report.gap(row, floor) for row in rows], "bounds": floors}


def on_variants(problem: BaseProblem, agents: Sequence[Agent], request: Request) -> list[Row]:
    """The baselines among `agents`, on the related problems that a picture shows too."""
    kind = kind_of(problem)
    return [
        Scorer(other, request).row(
            make(agent.name, other, thresholds=agent.details.get("thresholds")), ()
        )
        | other.to_dict()
        for other in kind.report.variants(problem)
        for agent in agents
        if agent.name in kind.baselines
    ]
