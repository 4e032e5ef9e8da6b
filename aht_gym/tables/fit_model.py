"""`fit`: a model from labelled measurements."""

import os
from collections.abc import Sequence

from aht_gym._utils.errors import InputError
from aht_gym._utils.names import as_names, cell_text
from aht_gym.core.models.model import Model
from aht_gym.core.problems.prices import Costs, Penalty
from aht_gym.files.loading import Target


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
    # The readers load only now, so that `fit` can be imported without their extra.
    from aht_gym.tables.estimation import fit_measurements
    from aht_gym.tables.fitting.lots import Recipe
    from aht_gym.tables.fitting.measurements import Layout, Measurements

    recipe = Recipe(subjects, bins, pseudo_count, prior, as_names(categorical), agent, leaves, seed)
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
    model, _ = fit_measurements(Measurements(data, how), recipe, problem)
    return model.trusted if trust_table else model
