"""A sweep's specification, format 1, and the cells that it stands for."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

from aht_agents import algorithms, pretrained
from aht_agents.making import BASELINES, SEQUENTIAL_BASELINES
from aht_agents.outside import find_factory, names_a_factory
from aht_agents.stored import runs
from aht_agents.stored.journal import current
from aht_agents.studies.sweeps.cells import FLOOR, Cell, request_of
from aht_gym import catalog
from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, one_of, unknown, whole_number
from aht_gym.bounds.common.effort import check_effort
from aht_gym.catalog import entries, ids
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.probing import PROBING
from aht_gym.core.streams import check_seed
from aht_gym.files.documents import check_format, cleaned_keys, read_document
from aht_gym.files.loading import AIMS, load_for_stops, load_problem
from aht_gym.files.model_file import to_document
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import read_bytes
from aht_gym.files.true_models import true_tables
from aht_gym.scorecards.table import kind_of, kind_with_baseline
from aht_gym.simulation.request import METHODS

FORMAT = 1
MOST_CELLS = 100_000
_NAMED = (*algorithms.NAMES, pretrained.NAME)
_REFERENCES = (*BASELINES, pretrained.NAME)
_READING = asdict(TableOptions())
_OF_A_PROBLEM = ("epsilon", "costs", "inconclusive", "table_uncertainty", "max_uses", *PROBING)
_OF_A_SCORE = ("stop_at", "true_model", "episodes", "precision", "time_limit")
_OF_TRAINING = ("steps", "warm_start")
_UNSET = dict.fromkeys(("problems", "agents", *AIMS, *_OF_A_PROBLEM, *_OF_A_SCORE, *_OF_TRAINING))
_DEFAULTS: dict[str, Any] = {
    **_READING,
    **_UNSET,
    "horizons": [None],
    "labels": {},
    "seeds": [0],
    "target": ...,
    "symmetric": False,
    "method": "auto",
    "against": ["das"],
    "effort": 1.0,
}
_NOT_GIVEN = ("problems", "horizons", "agents", "labels", "seeds", "effort", "grid")


def read_spec(path: Path, true_model: Sequence[str] = ()) -> list[Cell]:
    """Each `[[grid]]` is a product of its lists, and takes what it leaves out from the top.

    `true_model` goes before the file's own, and its files are not taken to lie beside that.
    """
    document = read_document(path)
    try:
        document = cleaned_keys("A sweep", document, fold=True)
        check_format("The sweep", {"format": document.pop("format", FORMAT)}, FORMAT)
        grids = document.pop("grid", [{}])
        flags = [x if entries.entry_of(x) else str(Path(x).resolve()) for x in true_model]
        cells: dict[str, Cell] = {}
        labelled: list[str] = []
        for grid in grids if isinstance(grids, list) else [grids]:
            given = document | cleaned_keys("A grid", grid, fold=True)
            given |= {"true_model": flags} if flags else {}
            for key in given:
                one_of("key", key, [*_DEFAULTS, "grid"])
            for cell in _cells(_DEFAULTS | given, path.parent, MOST_CELLS - len(cells)):
                cells.setdefault(cell.key, cell)
            labelled += cleaned_keys("labels", given.get("labels", {}))
        for agent in labelled:
            one_of("agent to label", agent, {x.agent for x in cells.values()} - {FLOOR})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return list(cells.values())


def _cells(grid: dict[str, Any], home: Path, room: int) -> Iterator[Cell]:
    sources = _listed(grid, "problems")
    horizons = _listed(grid, "horizons")
    agents = _listed(grid, "agents")
    seeds = _listed(grid, "seeds")
    aims = [{key: x} for key in AIMS if grid[key] is not None for x in _listed(grid, key)] or [{}]
    if sum(grid[key] is not None for key in AIMS) > 1:
        raise InputError("A grid takes a penalty, a max_error or a budget, not both or all.")
    stops = [{}] if grid["stop_at"] is None else [{"stop_at": x} for x in _listed(grid, "stop_at")]
    count = len(stops) * len(aims) * len(sources) * len(horizons) * len(agents) * len(seeds)
    if count > room:
        raise InputError(f"A grid has {count:,} cells, past the sweep's limit of {MOST_CELLS:,}.")
    if not isinstance(grid["symmetric"], bool) or (grid["symmetric"] and grid["target"] is not ...):
        raise InputError("symmetric is true or false, and cannot be true beside a target.")
    baselines = [] if grid["against"] == [] else _listed(grid, "against")
    against = [one_of("baseline", name, _REFERENCES) for name in baselines]
    scoring = {"method": one_of("method", str(grid["method"]).lower(), METHODS), "against": against}
    learning = {key: grid[key] for key in _OF_TRAINING}
    if grid["steps"] is not None:
        learning["steps"] = whole_number("steps", grid["steps"], 1, runs.MOST_STEPS)
    if grid["warm_start"] is not None:
        one_of("baseline to start from", grid["warm_start"], (*_REFERENCES, runs.SCRATCH))
    agents = _names(agents)
    labels = cleaned_keys("labels", grid["labels"])
    labels = dict(zip(labels, _names(list(labels.values())), strict=True))
    saved = {name: _saved_run(name, home) for name in agents}
    for source, horizon, aim in product(sources, horizons, aims):
        name, problem = _problem(source, {"horizon": horizon, **aim}, grid, home)
        document = to_document(problem)
        kind = kind_of(problem)
        asked = request_of(grid | scoring | {"stop_at": None}, 0)
        settings: dict[str, Any] = scoring | {"against": against if kind.references else []}
        settings["episodes"] = kind.check_request(problem, asked)
        for agent in filter(kind_with_baseline, agents):
            one_of(f"baseline for {name}", agent, kind.baselines)
        if grid["precision"] is not None or grid["time_limit"] is not None:
            settings |= {key: grid[key] for key in ("episodes", "precision", "time_limit")}
        truth = _true_tables(problem, grid, home)
        settings |= truth
        request_of(settings, 0)
        floor_settings = {"effort": check_effort(grid["effort"])} | truth
        if grid["stop_at"] is None:
            yield Cell(name, document, problem.kind, FLOOR, None, floor_settings)
        for agent, stop, seed in product(agents, stops, seeds):
            extra = learning if agent in algorithms.NAMES else {}
            if agent == pretrained.NAME:
                extra = {"weights": pretrained.weights_digest()}
            if names_a_factory(agent):
                _, digest = find_factory(agent)
                extra = {"factory": digest, "steps": learning["steps"]}
            yield Cell(
                name=name,
                problem=document,
                kind=problem.kind,
                agent=agent,
                seed=check_seed(seed),
                settings=settings | stop | extra,
                files=saved[agent],
                label=labels.get(agent),
                given=_given(grid | {"agent": agent, "horizon": horizon} | aim | stop, extra),
            )


def _given(grid: dict[str, Any], learning: dict[str, Any]) -> dict[str, str | float]:
    """The settings of one cell that are not at their defaults, each as a number or a text."""
    grid = grid | {key: learning.get(key) for key in _OF_TRAINING}
    if grid["true_model"] is not None:
        paths = map(Path, _listed(grid, "true_model"))
        grid["true_model"] = " ".join(x.name if x.is_absolute() else x.as_posix() for x in paths)
    given = {k: x for k, x in grid.items() if k not in _NOT_GIVEN and x != _DEFAULTS.get(k)}
    return {
        key: x if isinstance(x, str | int | float) else json.dumps(x, ensure_ascii=False)
        for key, x in given.items()
    }


def _true_tables(problem: BaseProblem, grid: dict[str, Any], home: Path) -> dict[str, Any]:
    """The setting that carries them to a cell, if the grid has a true model."""
    if grid["true_model"] is None:
        return {}
    names = _names(_listed(grid, "true_model"))
    sources = [name if entries.entry_of(name) else home / name for name in names]
    tables = true_tables(problem.model, sources)
    assert tables is not None
    return {"true_tables": tables.tolist(), "true_model": " ".join(Path(x).name for x in names)}


def grid_cells(**grid: Any) -> list[Cell]:
    """Those of one grid, given by a specification's keys."""
    return list(_cells(_DEFAULTS | grid, Path(), MOST_CELLS))


def _listed(grid: dict[str, Any], key: str) -> list[Any]:
    if grid[key] is None or grid[key] == []:
        raise InputError(f"The sweep needs a list of {key}.")
    return grid[key] if isinstance(grid[key], list) else [grid[key]]


def _names(values: list[Any]) -> list[str]:
    wrong = [value for value in values if not isinstance(value, str)]
    if wrong:
        raise InputError(f"{wrong[0]!r} must be a name, in quotes.")
    return [value.strip() for value in values]


def _problem(
    source: Any, own: dict[str, Any], grid: dict[str, Any], home: Path
) -> tuple[str, BaseProblem]:
    """A built-in name, a file beside the specification, or a table that asks for a random model."""
    if isinstance(source, dict):
        known = ("hypotheses", "experiments", "outcomes", "seed", "spread")
        arguments = {one_of("key of a random model", key, known): source[key] for key in source}
        name = "random({})".format(", ".join(f"{key}={value}" for key, value in arguments.items()))
        source = catalog.random_model(**arguments)
    else:
        source = name = ids.name_of(_names([source])[0])
        if name not in entries.EVERY_ENTRY and Path(name).suffix:
            source = home / name
    options = own | {key: grid[key] for key in (*_OF_A_PROBLEM, *_READING)}
    options["target"] = None if grid["symmetric"] else grid["target"]
    if grid["stop_at"] is not None:
        return name, load_for_stops(source, _listed(grid, "stop_at"), **options)
    return name, load_problem(source, **options)


def _saved_run(agent: str, home: Path) -> dict[str, bytes]:
    if kind_with_baseline(agent) or agent in _NAMED or names_a_factory(agent):
        return {}
    if not (home / agent).is_dir():
        known = dict.fromkeys(BASELINES + SEQUENTIAL_BASELINES + _NAMED)
        raise unknown("agent or run folder", agent, known)
    runs.read_run(home / agent)
    paths = {name: current(home / agent, name) for name in (runs.RECORD, runs.POLICY)}
    return {name: read_bytes(path, limits.MODEL_FILE_BYTES) for name, path in paths.items()}
