"""A model from measurements that have been read: as lots, or as subjects."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aht_gym._utils.errors import InputError
from aht_gym._utils.names import as_names
from aht_gym.core.models.model import Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.prices import checked_costs
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.files.loading import AIMS, load_problem
from aht_gym.tables.fitting.fit_warnings import warn_of_leaks
from aht_gym.tables.fitting.lots import Recipe, lot_model, screen, usual_readings_of
from aht_gym.tables.fitting.measurements import Measurements
from aht_gym.tables.fitting.shared_subjects import find_subjects, refuse_hidden_ids
from aht_gym.tables.fitting.subjects import read_subjects
from aht_gym.tables.layouts.cost_tables import read_costs
from aht_gym.tables.subjects.cross_validation import fit_subjects

_PROBLEM_KEYS = (*AIMS, "costs", "inconclusive", "target", "epsilon", "horizon")


def fit_measurements(
    measurements: Measurements, recipe: Recipe, options: Mapping[str, Any]
) -> tuple[Model, list[tuple[str, str]]]:
    """The model, and how each column was read. `options` are `load_problem`'s, for subjects."""
    options = _problem_options(options) if recipe.subjects else {}
    if recipe.subjects:
        find_subjects(measurements)
    columns, report = screen(measurements, recipe)
    refuse_hidden_ids(measurements, columns, bool(recipe.subjects))
    warn_of_leaks(columns)
    if not recipe.subjects:
        return lot_model(measurements, columns, recipe), report
    if isinstance(options.get("costs"), str | os.PathLike):
        options["costs"] = read_costs(
            Path(options["costs"]), list(columns), measurements.layout.encoding
        )

    def pose(model: Model) -> BaseProblem:
        if options.keys() - {"costs"}:
            return load_problem(model, **options)
        costs = checked_costs(model, options.get("costs"))
        return SequentialProblem(model, budget=sum(costs) or 1.0, costs=costs)

    model, record = fit_subjects(read_subjects(measurements, columns), recipe, pose)
    group = as_names(measurements.group_name)
    conventions = measurements.conventions | {"rows": ["subjects"], "group": group}
    cut = {
        name: f"numbers, in {len(edges) + 1} bins cut by the label"
        for name, edges in model.bins.items()
    }
    record |= {"readings": usual_readings_of(columns), "stated": bool(options or recipe.leaves)}
    return model.annotated(conventions, record), [(x, cut.get(x, how)) for x, how in report]


def _problem_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that pose a problem on subjects, and were given. A `target` of None is given."""
    if options.get("probes") or options.get("step_cost"):
        raise InputError(
            "Tests on subjects are single-use, so they take no --probes or --step-cost."
        )
    if options.get("max_error") == 0:
        raise InputError("Counts on subjects can never show an error of 0. Allow one above 0.")
    return {
        key: x
        for key, x in options.items()
        if key in _PROBLEM_KEYS and (x is not None or key == "target")
    }
