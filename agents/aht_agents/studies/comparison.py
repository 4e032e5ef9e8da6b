"""Score several agents on one problem, against its reference baselines and its floor."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from aht_agents.agent import Agent
from aht_agents.making import make
from aht_agents.studies import table_error as table_errors
from aht_agents.studies.inputs import Agents, config_for, read_inputs
from aht_agents.studies.paper_table import pairing_of, paper_table
from aht_gym._utils.errors import InputError, number_between, one_of
from aht_gym._utils.formatting import Row
from aht_gym._utils.progress import Listener, metered
from aht_gym._utils.terminal import shown_on_a_terminal
from aht_gym.bounds.common.effort import check_effort
from aht_gym.core.problems.base import BaseProblem
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig, config_of
from aht_gym.evaluation.env_layers import is_env
from aht_gym.evaluation.evaluate import score_agent
from aht_gym.files.loading import ProblemSource
from aht_gym.files.true_models import TrueModel, true_tables
from aht_gym.scorecards.floors import floors_of
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.counted_results import needs_counts, not_counted
from aht_gym.simulation.results.mean_results import mean_row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Scorer:
    """Scores agents on the same episodes, and remembers the baselines that it compares them to."""

    def __init__(
        self, where: BaseProblem | EnvConfig, request: Request, progress: Listener = lambda *_: None
    ) -> None:
        self.config = config_of(where)
        self.problem = self.config.problem
        self.kind = kind_of(self.problem)
        self.request = self.config.with_true_model(request)
        self.progress = progress
        if needs_counts(self.problem, self.request):  # floors and differences are the model's too
            raise not_counted()
        self._known: dict[tuple[str, str], Any] = {}

    def score(self, agent: Agent, method: str | None = None) -> Any:
        key = (agent.name, agent.identity)
        if key not in self._known:
            self.progress(f"scoring {agent.name}", 0)
            request = replace(self.request, method=method or self.request.method)
            own = config_for(self.config, agent)
            self._known[key] = score_agent(own, agent_spec_of(agent), request)
        return self._known[key]

    def row(self, agent: Agent, against: Sequence[str], floor: float | None = None) -> Row:
        """The agent's result, with its difference to each baseline in `against`."""
        result = self.score(agent)
        notes = ["by the model alone"] if self.problem.model.cross_validation else []
        own = config_for(self.config, agent)
        if own.env_stops and own.options is not self.config.options and not self.request.stop_at:
            notes.append("stopped by its env")
        details = agent.details | ({"notes": notes} if notes else {})
        row = {"agent": agent.name, **result.to_dict(), "details": details}
        self.kind.report.check_against(row, floor)
        if self.request.stop_at:  # that stop answers to no goal of the problem's
            row |= {"stop_at": self.request.stop_at, "feasible": True}
        for name in against:
            method = "auto" if self.request.method == "exact" else None
            theirs = self.score(make(name, self.problem), method)
            row[f"vs_{name.replace('-', '_')}"] = result.minus(theirs)._asdict()
        return row


def floors_under(problem: BaseProblem, tables: np.ndarray | None, effort: float) -> Row:
    """Under one true table, the floor for policies that know it holds for all the others too."""
    if tables is None:
        return asdict(floors_of(problem, effort))
    known = None
    if len(tables) == 1:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            known = problem.with_model(problem.model.with_table(tables[0]))
    if known is None or known.model.labels != problem.model.labels:
        return {kind_of(problem).report.floor: None, "best": None, "true_models": len(tables)}
    return asdict(floors_of(known, effort)) | {"true_models": 1}


@dataclass
class Comparison:
    """What `compare` found.

    Attributes:
        problem: The one that was scored.
        results: A row for each agent, and each `stop_at` if any are given, as `--json` prints them.
        bounds: The floors. There are none with `stop_at`, or beside what was counted on subjects.
        table_error: The rows for true tables around the stated one, if they were asked for.
        models: With an env's `models`, the comparison on each. `results` then has their means, as
            in a `MeanResult`, and `problem` is the first.
    """

    problem: BaseProblem
    results: list[Row]
    bounds: Row | None
    table_error: list[Row]
    _agents: Sequence[Agent] = field(repr=False)
    _request: Request = field(repr=False)
    _pairings: dict[str, list[int] | None] = field(default_factory=dict, repr=False)
    models: Sequence["Comparison"] = field(default=(), repr=False)

    def __str__(self) -> str:
        return self.table()

    def table(self, format: str = "md") -> str:
        """The table that papers print, as a sweep writes it, in "md", "tex" or "csv"."""
        tables = paper_table(self._table_rows(), transposed=bool(self.models))
        return tables[one_of("format of a table", format, tables)]

    def _table_rows(self) -> list[Row]:
        """To the table, a mean over models is one over seeds, with no floor."""
        if self.models:
            each = [
                row | {"problem": f"model {k}", "details": {"notes": row["details"].get("notes")}}
                for k, own in enumerate(self.models)
                for row in own._table_rows()
            ]
            mean: Row = {"problem": "mean", "floor_db": None, "risk_floor": None, "impossible": []}
            return each + [row | mean for row in each]
        report = kind_of(self.problem).report
        floor = report.usable_floor(self.bounds or {})
        shared = self.problem.to_dict() | {"floor_db": floor, "risk_floor": floor}
        shared |= {"problem": self.problem.name or "problem", "world": "", "training": {}}
        shared["true_model"] = self._request.true_tables is not None
        is_proved = floor is not None and not shared["true_model"]
        shared["impossible"] = is_proved and report.impossibility(self.problem, self.bounds or {})
        identities = {agent.name: agent.identity for agent in self._agents}
        rows = []
        for row in self.results:
            name = row["agent"]
            given = {"agent": identities[name], "stop_at": row.get("stop_at")}
            own = {"label": name, "given": given, "pairing": self._pairings.get(name)}
            for key in (key for key in row if key.startswith("vs_")):
                own[key], own[f"{key}_interval"] = row[key].values()
            rows.append(row | shared | own | {"seed": self._request.seed})
        return rows

    def plot(self) -> "Figure":
        """Draw it; with `stop_at`, as delay against error. `savefig` writes PDF, SVG or PNG."""
        problem = self.problem
        if self.models:
            raise InputError("A picture is of one model. Draw that of one of this one's `models`.")
        if self.table_error:
            return table_errors.plot(self.table_error, problem.title())
        further = on_variants(problem, self._agents, self._request) if self.bounds else []
        return kind_of(problem).report.plot(problem, self.results + further, self.bounds or {})


def compare(
    problem: ProblemSource | object,
    agents: Agents = None,
    *,
    stop_at: float | Sequence[float] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    method: str = "auto",
    precision: float | None = None,
    time_limit: float | None = None,
    observation: str | None = None,
    deterministic: bool | None = None,
    effort: float = 1.0,
    true_model: TrueModel | None = None,
    table_error: Sequence[float] = (),
) -> Comparison:
    """Score agents on the same episodes, beside the floor, as `aht-gym compare` does.

    Args:
        problem: An env or its id, which says what your agents read, as in `evaluate`; or whatever
            `load_problem` takes. Baselines read the belief, and pass through no wrapper.
        agents: Names, as `make` takes them; or by a name of your choice, such a name or anything
            that `evaluate` takes. By default the problem's usual baselines.
        stop_at: Stop each agent when a posterior reaches each of these. No penalty is needed.
        episodes, seed, method, precision, time_limit, observation, deterministic, true_model: As
            in `evaluate`.
        effort: Spent on the floor, as in `theory.bounds`.
        table_error: Also score on true tables around the stated one, in which a probability of ½
            has each of these standard deviations.

    Returns:
        The rows, and their picture.
    """
    stops = [] if stop_at is None else np.ravel(stop_at).tolist()
    request = Request(method, episodes, seed, precision, time_limit)
    if is_env(problem) and (config := config_of(problem, many=True)).models:
        if stops or table_error or true_model is not None:
            raise InputError("stop_at, table_error and true_model are for one model.")
        names = kind_of(config.problem).default_agents(config.problem) if agents is None else agents
        each: list[Comparison] = []
        with shown_on_a_terminal("comparing"):
            for k, own in enumerate(metered("the models", config.models)):
                _, players = read_inputs(own, names, (), observation, deterministic)
                each.append(compared(own, players, replace(request, seed=seed + k), effort))
        by_agent = zip(*(found.results for found in each), strict=True)
        means = [{"agent": rows[0]["agent"], **mean_row(rows)} for rows in by_agent]
        return Comparison(config.problem, means, None, [], (), request, models=each)
    config, players = read_inputs(problem, agents, stops, observation, deterministic)
    request = replace(request, true_tables=true_tables(config.problem.model, true_model))
    found = compared(config, players, request, effort, stops, table_error)
    for advice in kind_of(found.problem).report.advice(found.problem, found.bounds or {}):
        warnings.warn(advice, stacklevel=2)
    return found


def compared(
    config: EnvConfig,
    agents: Sequence[Agent],
    request: Request,
    effort: float,
    stops: Sequence[float] = (),
    deviations: Sequence[float] = (),
    progress: Listener = lambda *_: None,
) -> Comparison:
    problem = config.problem
    request = config.with_true_model(request)
    check_effort(effort)
    deviations = [number_between("The table's error", x, 0, 0.5) for x in deviations]
    if deviations and (request.true_tables is not None or request.precision or stops):
        raise InputError(
            "--table-error draws its own true models, and takes no --precision or --stop-at."
        )
    if needs_counts(problem, request) and not (stops or deviations):
        rows = []
        for agent in agents:
            counted = score_agent(config_for(config, agent), agent_spec_of(agent), request)
            rows.append({"agent": agent.name, "details": agent.details, **counted.to_dict()})
        return Comparison(problem, rows, None, [], agents, request)
    if stops:
        scorers = [Scorer(config, replace(request, stop_at=x), progress) for x in stops]
        rows = [scorer.row(agent, ()) for agent in agents for scorer in scorers]
        return Comparison(problem, rows, None, [], agents, request)
    scorer = Scorer(config, request, progress)
    # Agents are scored first, so that a faulty one is refused before the floors are sought.
    pairings = {agent.name: pairing_of(scorer.score(agent)._influence) for agent in agents}
    progress("proving the floor", 0)
    report = scorer.kind.report
    floors = floors_under(problem, request.true_tables, effort)
    for agent in agents if request.true_tables is None else ():
        floors = report.sharpened(floors, agent.proven_floor)
    floor = report.usable_floor(floors)
    rows = [scorer.row(agent, scorer.kind.references, floor) for agent in agents]
    rows = [row | report.gap(row, floor) for row in rows]
    perturbed = []
    for agent in agents if deviations else ():
        own = config_for(config, agent)
        perturbed += table_errors.under_table_error(own, agent, deviations, request)
    return Comparison(problem, rows, floors, perturbed, agents, request, pairings)


def on_variants(problem: BaseProblem, agents: Sequence[Agent], request: Request) -> list[Row]:
    """The baselines among `agents`, on the related problems that a picture shows too."""
    kind = kind_of(problem)
    baselines = [x for x in agents if x.name in kind.baselines and x.identity.startswith(x.name)]
    rows = []
    for other in kind.report.variants(problem):
        for agent in baselines:
            remade = make(agent.name, other, thresholds=agent.details.get("thresholds"))
            rows.append(Scorer(other, request).row(remade, ()) | other.to_dict())
    return rows
