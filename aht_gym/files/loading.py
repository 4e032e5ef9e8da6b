"""`load_problem`: a problem from whatever names one."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from types import EllipsisType
from typing import TypedDict, Unpack, overload

from aht_gym._utils import errors
from aht_gym._utils.errors import InputError, by_name, listing, one_of
from aht_gym._utils.plugins import load_plugins
from aht_gym.catalog import entries
from aht_gym.core.models.model import Model
from aht_gym.core.models.structure import Classes, MaxUses
from aht_gym.core.models.uncertain import UncertainModel
from aht_gym.core.problems.base import BaseProblem, Settings
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.prices import Costs, Penalty
from aht_gym.core.problems.probing import PROBING, by_single_probes, exact_sets, priced_sets
from aht_gym.core.problems.sequential import SequentialProblem, check_stop
from aht_gym.files.table_options import TableOptions

AIMS = ("penalty", "max_error", "budget")
"""The settings that make a problem sequential."""


ProblemSource = str | os.PathLike[str] | Model | BaseProblem | Mapping[str, object]
"""Whatever names a problem. See `load_problem`."""

Target = int | str | EllipsisType | None
"""A hypothesis by index or name, None for the symmetric problem, or ... for the source's own."""


class _Reading(TypedDict, total=False):
    """The arguments of `load_problem` that leave the kind of problem open."""

    horizon: int | None
    smoothing: float
    encoding: str | None
    trust_table: bool
    table_uncertainty: float | None
    costs: Costs | str | os.PathLike[str] | None
    inconclusive: float | None
    max_uses: MaxUses | None
    classes: Classes | None
    probes: int | None
    step_cost: float | None
    hypotheses_in: str | None
    pass_mark: float | None
    percent: bool
    unknown: str | Sequence[str]
    empty_means: str | None
    prior_column: str | None
    keep: str | Sequence[str]
    ignore: str | Sequence[str]
    layout: str | None


class ProblemKeywords(_Reading, total=False):
    """All the keywords of `load_problem`."""

    epsilon: float | None
    target: Target
    penalty: Penalty | None
    max_error: float | None
    budget: float | None


@overload
def load_problem(
    source: ProblemSource,
    *,
    target: int | str | None,
    epsilon: float | None = None,
    **options: Unpack[_Reading],
) -> Problem: ...
@overload
def load_problem(
    source: ProblemSource, *, penalty: Penalty, **options: Unpack[_Reading]
) -> SequentialProblem: ...
@overload
def load_problem(
    source: ProblemSource, *, max_error: float, **options: Unpack[_Reading]
) -> SequentialProblem: ...
@overload
def load_problem(
    source: ProblemSource, *, budget: float, **options: Unpack[_Reading]
) -> SequentialProblem: ...
@overload
def load_problem(
    source: ProblemSource, **options: Unpack[ProblemKeywords]
) -> Problem | SequentialProblem: ...
def load_problem(
    source: ProblemSource, **options: Unpack[ProblemKeywords]
) -> Problem | SequentialProblem:
    """Make a `Problem`, or with a penalty, a `max_error` or a budget a `SequentialProblem`.

    Of the keyword `options`, one that is not given comes from the source, or else is the default.

    Args:
        source: A built-in name or its env id, a model file or table, a run folder, a live log, a
            model file's contents as a dict, a `Model` or a problem.
        horizon, epsilon, target: As in `Problem`; `target=None` is the symmetric problem.
        smoothing: As in `Model`. It applies to files and dicts.
        encoding: Of a text file. By default it is detected.
        trust_table: Take a fitted model's plain estimate for the truth.
        table_uncertainty: Allow for a table that is a little wrong. It is the standard deviation
            that a probability of ½ is taken to have.
        penalty, max_error, budget, costs, inconclusive: As in `SequentialProblem`. The costs may
            also be a file: a table of names and costs.
        max_uses, classes: As in `Model`.
        probes: K. An action is then a set of different experiments, whose outcomes arrive together:
            exactly K at a fixed horizon, and up to K in the sequential problem.
        step_cost: In the sequential problem, the cost of each step, beside that of its probes.
        hypotheses_in: "rows" or "columns" of a table whose corner heading does not settle it.
        pass_mark: For an item bank, the ability that passes.
        percent: A table's bare numbers are percentages, and V is 50%.
        unknown: The marks of a table's cells whose value is not known.
        empty_means: What a table's empty cell says: "no", or "unknown".
        prior_column: The heading of a table's figures that are in proportion to the prior.
        keep, ignore: Headings in a table: to take as written, and to leave out.
        layout: "key" if each cell of a table names a sure outcome, even where it is a number.

    Returns:
        The problem: an immutable value, which the envs, `evaluate` and `train` take.
    """
    given = _given(options)
    model, settings = open_source(source, _table_options(given))
    if given.get("trust_table"):
        model = model.trusted
    deviation = given.get("table_uncertainty")
    if deviation and getattr(model, "deviation", None) != deviation:
        model = UncertainModel(model, deviation)
    if isinstance(given.get("costs"), str | os.PathLike):
        from aht_gym.tables.layouts.cost_tables import read_costs

        given["costs"] = read_costs(Path(given["costs"]), model.experiments, given.get("encoding"))
    if structure := _only(given, "max_uses", "classes"):
        model = model.replace(**structure)
        settings = _within(model, settings, "classes" in given)
    if isinstance(source, BaseProblem) and source.source_costs is not None:
        settings["costs"] = source.source_costs
    problem = _posed(model, settings, given)
    if "classes" in given and (lost := [x for x in model.labels if x not in problem.model.labels]):
        raise InputError(
            f"The class {lost[0]!r} cannot be declared: no experiment separates its hypotheses "
            "from those of another. Add one that does, or join them in `classes`."
        )
    name = Path(source).name if isinstance(source, str | os.PathLike) else None
    return problem._from_source(name or getattr(source, "name", None), settings.get("costs"))


def _posed(model: Model, own: Settings, given: Settings) -> Problem | SequentialProblem:
    """With what was `given`, and for the rest those of the source's `own` that still apply."""
    aim = _only(given, *AIMS)
    own_aim = _only(own, *AIMS)
    fixed = _only(given, "epsilon", "target")
    prices = _only(given, "costs", "inconclusive")
    if aim and fixed:
        raise InputError(
            "epsilon, target and symmetric belong to the fixed horizon, and a penalty, a max-error "
            "or a budget to the sequential problem. Give those of one or the other."
        )
    sequential = bool(aim or (own_aim and "target" not in fixed))
    repriced = aim or prices or _only(given, *PROBING)
    if sequential != bool(own_aim) or (repriced and _cap_is_the_budgets(model, own)):
        own.pop("horizon", None)  # the source's was meant for another problem
    if not sequential:
        if prices:
            raise InputError(
                f"{listing(prices)} belongs to the sequential problem. Give a penalty, a max-error "
                "or a budget too."
            )
        model = exact_sets(model, **_only(own, "probes") | _only(given, *PROBING))
        return Problem(model, **_only(own | given, "horizon", "epsilon", "target"))
    if fixed:
        raise InputError("epsilon belongs to the fixed horizon, and this problem is sequential.")
    kept = _only(own, "horizon", "costs", *PROBING) | (aim or own_aim)
    kept |= _only(own, "inconclusive") if "penalty" in kept else {}
    if isinstance(given.get("costs"), Mapping) and "costs" in own:
        named = by_name("the costs", given["costs"], "experiment", model.experiments, None)
        pairs = zip(own["costs"], named, strict=True)  # those not named keep the source's
        given = given | {"costs": [old if new is None else new for old, new in pairs]}
    return _sequential(model, kept | given)


def _sequential(model: Model, settings: Settings) -> SequentialProblem:
    model, prices = priced_sets(model, **_only(settings, "costs", *PROBING))
    return SequentialProblem(model, **prices, **_only(settings, *AIMS, "horizon", "inconclusive"))


def as_problem(source: object) -> BaseProblem:
    """For a function that takes a problem, or else its name or env id."""
    if isinstance(source, BaseProblem):
        return source
    if not isinstance(source, str):
        raise InputError(f"A problem is needed, not {type(source).__name__}. Use load_problem.")
    return load_problem(source)


def load_for_stops(
    source: ProblemSource, bounds: Sequence[float], **options: Unpack[ProblemKeywords]
) -> Problem | SequentialProblem:
    """To stop at these posteriors takes no aim. Where none is stated, the highest bound is one."""
    highest = max(check_stop(bound) for bound in bounds)
    given = _given(options)
    if not _only(given, *AIMS):
        with warnings.catch_warnings(action="ignore"):  # loading gives them
            stated = open_source(source, _table_options(given))[1]
        if not _only(stated, *AIMS):
            options["max_error"] = float(f"{1 - highest:.12g}")
    return load_problem(source, **options)


def _within(model: Model, settings: Settings, new_classes: bool) -> Settings:
    """The source's settings, without those that new limits or classes have made void."""
    void = {"horizon"} if settings.get("horizon", 0) > model.total_uses else set()
    void |= {"target"} if new_classes and settings.get("target") is not None else set()
    return {key: value for key, value in settings.items() if key not in void}


def _cap_is_the_budgets(model: Model, settings: Settings) -> bool:
    """Whether the source's horizon is just the most readings that its budget buys."""
    if "budget" not in settings:
        return False
    uncapped = _sequential(model, _only(settings, "budget", "costs", *PROBING))
    return settings.get("horizon", math.inf) >= uncapped.horizon


def _given(options: Mapping[str, object]) -> Settings:
    """Without those that ask for the default: None, or for the target `...`."""
    for key in options:
        one_of("keyword of load_problem", key, ProblemKeywords.__annotations__)
    return {k: x for k, x in options.items() if x is not (... if k == "target" else None)}


def _table_options(given: Settings) -> TableOptions:
    return TableOptions(**_only(given, *(field.name for field in fields(TableOptions))))


def _only(settings: Settings, *keys: str) -> Settings:
    return {key: settings[key] for key in keys if key in settings}


def open_source(source: object, options: TableOptions) -> tuple[Model, Settings]:
    smoothing = options.smoothing
    if isinstance(source, str) and source not in entries.BUILT_IN and not Path(source).suffix:
        load_plugins()
    built_in = entries.entry_of(source)
    if smoothing and (built_in or isinstance(source, Model | BaseProblem)):
        raise InputError("smoothing applies to model files. A Model takes its own smoothing=.")
    if isinstance(source, Model):
        counted = source.cross_validation or {}
        return by_single_probes(source, counted["problem"] if counted.get("stated") else {})
    if isinstance(source, BaseProblem):
        return by_single_probes(source.model, source.stated)
    if built_in:
        return built_in.build(), dict(built_in.settings)
    from aht_gym.files.model_file import from_document, read_model

    if isinstance(source, Mapping):
        return from_document(source, smoothing)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A model is a Model, a file or a built-in name, not {type(source).__name__}. "
            "Wrap an array of likelihoods in Model(...)."
        )
    path = Path(source)
    if not path.suffix and not path.exists():
        raise errors.unknown("problem", str(source), entries.EVERY_ENTRY)
    return read_model(path, options)
