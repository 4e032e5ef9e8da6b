"""`fit`: a model from labelled measurements."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from aht_gym._utils.errors import InputError
from aht_gym._utils.names import as_names, cell_text
from aht_gym.core.models.model import Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.prices import Costs, Penalty, checked_costs
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import check_seed
from aht_gym.files.loading import AIMS, Target, load_problem
from aht_gym.tables.fitting.fit_warnings import warn_of_leaks
from aht_gym.tables.fitting.lots import Recipe, conventions_of, usual_readings_of
from aht_gym.tables.fitting.measurements import Layout, Measurements
from aht_gym.tables.fitting.shared_subjects import find_subjects, refuse_hidden_ids
from aht_gym.tables.fitting.subjects import read_subjects
from aht_gym.tables.layouts.cost_tables import read_costs
from aht_gym.tables.subjects.cross_validation import fit_subjects


def fit(
    data: object,
    label: str | int,
    *,
    bins: int | None = None,
    pseudo_count: float = 0.5,
    prior: str | None = None,
    ignore: Sequence[str] = (),
    categorical: Sequence[str] = (),
    encoding: str | None = None,
    trust_table: bool = False,
    header: bool | None = None,
    layout: str | None = None,
    weight: str | None = None,
    missing: Sequence[str | float] = (),
    drop_labels: Sequence[str] = (),
    keep: Sequence[str] = (),
    experiment_column: str | None = None,
    outcome_column: str | None = None,
    subjects: bool | None = None,
    group: str | None = None,
    agent: str | None = None,
    leaves: int | None = None,
    seed: int = 0,
    penalty: Penalty | None = None,
    max_error: float | None = None,
    budget: float | None = None,
    costs: Costs | str | os.PathLike[str] | None = None,
    inconclusive: float | None = None,
    target: Target = ...,
    epsilon: float | None = None,
    horizon: int | None = None,
) -> Model:
    """Estimate a model from labelled measurements. A `DataWarning` tells of each concern.

    Say what the rows are. If each is one patient or one machine, pass `subjects=True`, and the
    whole procedure is cross-validated into `model.cross_validation`. If they are samples from lots,
    whose readings can be drawn again and again, pass `subjects=False`.

    Args:
        data: A text table, ARFF, xlsx or Parquet file, or columns by name. Wide data have a column
            for each experiment; long data have the columns `experiment` and `outcome` (or `value`).
        label: The column that holds the truth. The labels come out sorted. In a file, a column may
            also be given by its number, from 1.
        bins: For lots, the number of equally filled bins of a numeric column. For subjects, the
            most bins, which are cut where the label changes. By default it follows the data's size.
        pseudo_count: Added to every count of the plain estimate.
        prior: "data" for the labels' own shares, the default for subjects; or "uniform", that for
            lots.
        ignore: Experiments to leave out.
        categorical: Experiments whose readings are names, even if they look like numbers.
        encoding: Of a text file. By default it is detected.
        trust_table: For lots, return a plain `Model`, which takes the estimate for the truth. By
            default a `FittedModel` keeps the counts, and averages over the tables that they allow.
        header, layout: Whether the first row is a header, and "wide" or "long". By default, as the
            data suggest.
        weight: The column that says how many times each row counts.
        missing: Codes that stand for no reading, such as −999; or "glucose=0", for one column.
        drop_labels: Labels whose rows are left out.
        keep: Columns that are experiments, though they look like ids, dates or counts, or seem to
            hold a code; and columns whose names are taken as written, such as CO beside Co.
        experiment_column, outcome_column: Those of long data, if they have other names.
        subjects: True if each row is one subject, whose tests are each done once; False for lots.
            It must be given.
        group: For subjects, a column whose rows stay in one fold. In long data it names the
            subject.
        agent: For subjects, the baseline to cross-validate. By default "info-gain".
        leaves: For subjects, also make a decision tree with at most so many leaves. It is the
            agent named "protocol", and the one that is cross-validated.
        seed: Of the folds and the latent classes.
        penalty, max_error, budget, costs, inconclusive, target, epsilon, horizon: For subjects,
            the problem to cross-validate, as `load_problem` takes it. `load_problem(model)` then
            poses that problem. By default it is the least error with every test allowed.

    Returns:
        The model, which `load_problem` and `save_model` take.
    """
    subjects = are_subjects(subjects)
    settings = {
        "penalty": penalty,
        "max_error": max_error,
        "budget": budget,
        "costs": costs,
        "inconclusive": inconclusive,
        "epsilon": epsilon,
        "horizon": horizon,
    }
    problem: dict[str, object] = {key: x for key, x in settings.items() if x is not None}
    if target is not ...:
        problem["target"] = target
    if not subjects and (problem or agent):
        raise InputError(
            "A problem and an agent are for subjects=True. For lots, give the model to "
            "load_problem."
        )
    how = Layout(
        label=cell_text(label),
        encoding=encoding,
        header=header,
        layout=layout,
        weight=None if weight is None else cell_text(weight),
        group=None if group is None else cell_text(group),
        missing=as_names(missing),
        drop_labels=as_names(drop_labels),
        keep=as_names(keep),
        ignore=as_names(ignore),
        experiment_column=experiment_column,
        outcome_column=outcome_column,
    )
    recipe = Recipe(
        bins=bins,
        pseudo_count=pseudo_count,
        prior=prior or usual_prior(subjects),
        categorical=as_names(categorical),
    )
    measurements = Measurements(data, how)
    model, _ = fit_measurements(measurements, recipe, subjects, problem, agent, seed, leaves)
    return model.trusted if trust_table else model


def are_subjects(said: bool | None) -> bool:
    """Nothing in the data can tell, and a wrong guess makes a claim a hundred times too good."""
    if said is None:
        raise InputError(
            "Is each row one subject, such as a patient, whose tests are each done once? Then pass "
            "--subjects. If the rows are samples from lots that can be drawn from again and again, "
            "pass --lots. In Python, that is subjects=True or subjects=False."
        )
    return bool(said)


def usual_prior(subjects: bool) -> str:
    """How many rows a lot has says nothing of how common it is."""
    return "data" if subjects else "uniform"


_PROBLEM_KEYS = {*AIMS, "costs", "inconclusive", "target", "epsilon", "horizon"}


def fit_measurements(
    measurements: Measurements,
    recipe: Recipe,
    subjects: bool,
    options: Mapping[str, Any],
    agent: str | None,
    seed: int,
    leaves: int | None = None,
) -> tuple[Model, list[tuple[str, str]]]:
    """The model, and how each column was read. `options` are `load_problem`'s."""
    if not subjects:
        if leaves is not None:
            raise InputError("Leaves are for rows that are subjects. Pass --subjects.")
        return recipe.apply(measurements)
    if options.get("probes") or options.get("step_cost"):
        raise InputError(
            "Tests on subjects are single-use, so they take no --probes or --step-cost."
        )
    options = {
        key: x
        for key, x in options.items()
        if key in _PROBLEM_KEYS and (x is not None or key == "target")
    }
    if options.get("max_error") == 0:
        raise InputError("Counts on subjects can never show an error of 0. Allow one above 0.")
    find_subjects(measurements)
    columns, report = recipe.screen(measurements)
    refuse_hidden_ids(measurements, columns, subjects=True)
    warn_of_leaks(columns)
    if isinstance(options.get("costs"), str | os.PathLike):
        options["costs"] = read_costs(
            Path(options["costs"]), list(columns), measurements.layout.encoding
        )

    def pose(model: Model) -> BaseProblem:
        if options.keys() - {"costs"}:
            return load_problem(model, **options)
        costs = checked_costs(model, options.get("costs"))
        return SequentialProblem(model, budget=sum(costs) or 1.0, costs=costs)

    model, record = fit_subjects(
        read_subjects(measurements, columns), recipe, pose, agent, check_seed(seed), leaves
    )
    conventions = conventions_of(measurements) | {
        "rows": ["subjects"],
        "group": as_names(measurements.layout.group or measurements.id_column),
    }
    cut = {
        name: f"numbers, in {len(edges) + 1} bins cut by the label"
        for name, edges in model.bins.items()
    }
    record |= {"readings": usual_readings_of(columns), "stated": bool(options or leaves)}
    return model.annotated(conventions, record), [(x, cut.get(x, how)) for x, how in report]
