"""One unit of a sweep. It carries all that it needs and returns all that it makes."""

import hashlib
import json
import re
import sys
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aht_agents import algorithms
from aht_agents.agent import Agent
from aht_agents.making import make, make_selector
from aht_agents.outside import explain, from_factory
from aht_agents.stored import runs
from aht_agents.studies.comparison import Scorer, floors_under
from aht_agents.studies.kept_logs import LOG, log_as_json
from aht_agents.studies.paper_table import pairing_of
from aht_gym._utils.errors import InputError
from aht_gym.core.policy import Policy
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.files.loading import load_problem
from aht_gym.files.writing import to_json
from aht_gym.scorecards.report import Report
from aht_gym.scorecards.table import kind_named
from aht_gym.simulation.request import Request

FORMAT = 1
FLOOR = "floor"
"""The agent of the cell that finds a problem's best floor."""
_OF_A_REQUEST = ("method", "episodes", "precision", "time_limit", "stop_at")


@dataclass(frozen=True)
class Cell:
    """`settings` decide the result, and `files` are a saved run's.

    Reports call its agent `label`, and tell cells apart by what the specification has `given`.
    """

    name: str
    problem: dict[str, Any]
    kind: str
    agent: str
    seed: int | None
    settings: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)
    label: str | None = None
    given: dict[str, str | float] = field(default_factory=dict)

    @property
    def report(self) -> Report:
        return kind_named(self.kind).report

    @property
    def world(self) -> str:
        """The same for all the cells that share a floor: their problem, and any true model."""
        return to_json([self.problem, self.settings.get("true_tables"), "stop_at" in self.settings])

    @cached_property
    def key(self) -> str:
        """A file name that changes with anything that could change the result."""
        inputs = to_json([self.name, self.problem, self.agent, self.seed, self.settings]).encode()
        digest = hashlib.sha256(inputs + self.files.get(runs.POLICY, b"")).hexdigest()[:12]
        problem = f"{slug(self.name)}_N{self.problem['horizon']}"
        return f"{problem}_{slug(self.agent)}_s{self.seed or 0}_{digest}"


@dataclass
class Outcome:
    """A cell's record and its run's files, or why it failed."""

    key: str
    record: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None


def slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", name).strip("-.")[-40:] or "x"


def request_of(settings: dict[str, Any], seed: int) -> Request:
    asked = {key: settings[key] for key in _OF_A_REQUEST if key in settings}
    tables = np.array(settings["true_tables"]) if "true_tables" in settings else None
    return Request(seed=seed, true_tables=tables, **asked)


def run_cell(cell: Cell) -> Outcome:
    """A failure is returned, not raised, so that the other cells go on."""
    began = time.monotonic()
    worked = time.process_time()
    try:
        with tempfile.TemporaryDirectory() as scratch, redirect_stdout(sys.stderr):
            record, files = _work(cell, Path(scratch))
    except InputError as error:
        return Outcome(cell.key, error=f"InputError: {error}")
    except (Exception, SystemExit) as error:
        return Outcome(cell.key, error=explain(error))
    record |= {"format": FORMAT, "seconds": time.monotonic() - began}
    record["cpu_seconds"] = time.process_time() - worked
    return Outcome(cell.key, json.loads(to_json(record)), files)


def _work(cell: Cell, scratch: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    problem = load_problem(cell.problem)
    settings = cell.settings
    request = request_of(settings, cell.seed or 0)
    if cell.agent == FLOOR:
        return {"bounds": floors_under(problem, request.true_tables, settings["effort"])}, {}
    source = scratch if cell.files else cell.agent
    files = {}
    record: dict[str, Any] = {}
    for name, content in cell.files.items():
        (scratch / name).write_bytes(content)
    if cell.agent in algorithms.NAMES:
        from aht_agents.learning.training import train

        learning = {key: settings[key] for key in ("steps", "warm_start")}
        worked = time.process_time()
        run = train(problem, scratch, seed=cell.seed, algo=cell.agent, name=cell.name, **learning)
        source = scratch
        kept = ("algo", "steps_done", "seconds", "history", "das_db")
        record["training"] = {key: getattr(run, key) for key in kept}
        record["training"]["observation"] = run.settings.get("env", {}).get("observation", "belief")
        record["training"]["cpu_seconds"] = time.process_time() - worked
        made = (path for path in scratch.rglob("[!.]*") if path.is_file())
        files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in made}
    if "factory" in settings:
        known = {"seed": cell.seed, "steps": settings["steps"]}
        offered = {key: x for key, x in known.items() if x is not None}
        began = time.monotonic()
        agent: Agent = from_factory(cell.agent, problem, offered)
        returned = agent_spec_of(agent)
        if returned.log is not None:
            files[LOG] = log_as_json(returned.log, cell.label or cell.agent, cell.name).encode()
        record["training"] = {"steps_done": returned.steps, "seconds": time.monotonic() - began}
        if isinstance(returned.agent, Policy | Agent):  # it reads the state itself
            record["training"]["observation"] = "belief"
    elif "stop_at" in settings:
        agent = make_selector(str(source), problem)
    else:
        agent = make(source, problem, seed=cell.seed)
    scorer = Scorer(problem, request)
    row = scorer.row(agent, settings["against"])
    record["pairing"] = pairing_of(scorer.score(agent)._influence)
    record["planned"] = None if settings.keys() & {"true_tables", "stop_at"} else agent.proven_floor
    return record | {"result": row | {"agent": cell.agent}}, files
