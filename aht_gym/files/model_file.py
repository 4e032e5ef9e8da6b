"""Model files: JSON or TOML. See docs/models.md for what each format adds."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import InputError, find, listing, one_of
from aht_gym.core.models.distributions import is_distribution
from aht_gym.core.models.fitted import FittedModel
from aht_gym.core.models.model import Model
from aht_gym.core.models.uncertain import UncertainModel
from aht_gym.core.models.usual_readings import UsualReadings
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.prices import checked_costs
from aht_gym.core.problems.probing import PROBING, by_single_probes
from aht_gym.files.documents import check_format, cleaned_keys, read_document
from aht_gym.files.numbers import parse_number
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean, suffix_of
from aht_gym.files.writing import check_writable, readable_back

FORMAT = 5
LIVE_LOG = "aht-gym live test"
"""The `kind` in the header of a live test's log."""
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".parquet", ".arff")
_KEYS = ("format", "outcomes", "prior", "experiments", "bins", "classes", "max_uses")
_SETTINGS = ("horizon", "epsilon", "target", "symmetric")
_AIMS = ("penalty", "max_error", "inconclusive", "budget")
_FITTED = (
    "counts",
    "pseudo_count",
    "conventions",
    "cross_validation",
    "table_uncertainty",
    "readings",
)


def read_model(path: Path, options: TableOptions) -> tuple[Model, dict[str, Any]]:
    """The model in a file, a table, a run folder or a live log, and the settings there."""
    if (path / "run.json").is_file():
        return from_document(read_document(path / "run.json").get("problem") or {})
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a model file.")
    if logged := _problem_in_log(path):
        return from_document(logged)
    if suffix_of(path) in (".npy", ".npz", ".mat"):
        raise InputError(
            f"{path} holds bare arrays, which do not say what their axes are. Load it in Python, "
            "and give Model(...) the array as [hypotheses, experiments, outcomes]."
        )
    suffix = one_of("model file type", suffix_of(path), (".json", ".toml", *TABLE_SUFFIXES))
    if suffix in TABLE_SUFFIXES:
        from aht_gym.tables.layouts.model_table import read_model_table

        return read_model_table(path, options)
    document = read_document(path, options.encoding)
    try:
        return from_document(document, options.smoothing)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _problem_in_log(path: Path) -> dict[str, Any] | None:
    """That of a live test's header, if the file is the log of one, under any name."""
    if path.is_file():  # and so no pipe, which could be read only once
        with suppress(OSError, ValueError, LookupError), path.open("rb") as file:
            if LIVE_LOG.encode() in file.peek()[:100]:
                return json.loads(file.readline(limits.MODEL_FILE_BYTES))["problem"]
    return None


def from_document(
    document: Mapping[str, Any], smoothing: float = 0.0
) -> tuple[Model, dict[str, Any]]:
    document = cleaned_keys("A model", document, fold=True)
    for key in document:
        one_of("key", key, (*_KEYS, *_SETTINGS, *_AIMS, *_FITTED, *PROBING, "costs"))
    check_format("The model", document, FORMAT)
    if not document.get("experiments"):
        raise InputError('The model has no "experiments".')
    experiments = {
        name: cleaned_keys(f"Experiment {name!r}", rows)
        for name, rows in cleaned_keys('"experiments"', document["experiments"]).items()
    }
    hypotheses = list(next(iter(experiments.values())))
    outcomes = document.get("outcomes")
    if outcomes is not None:
        if not isinstance(outcomes, list) or not all(isinstance(x, str | int) for x in outcomes):
            raise InputError(f'"outcomes" must be a list of names, not {outcomes!r}.')
        outcomes = [clean(str(name)) for name in outcomes]
    bins = cleaned_keys('"bins"', document.get("bins") or {})
    model = Model(
        _likelihoods(experiments, hypotheses, outcomes),
        _nested("prior", document.get("prior")),
        hypotheses=hypotheses,
        experiments=list(experiments),
        outcomes=outcomes,
        bins={name: _numbers(f"The bins of {name!r}", edges) for name, edges in bins.items()},
        smoothing=smoothing,
        classes=_classes(document.get("classes")),
        max_uses=_nested("max_uses", document.get("max_uses")),
    )
    if "counts" in document:
        model = _with_counts(model.annotated({}, readings=_readings(document)), document, smoothing)
    else:
        conventions = _conventions(document)
        model = model.annotated(conventions, _cross_validation(document), _readings(document))
    if document.get("table_uncertainty") is not None:
        model = UncertainModel(model, _number("table_uncertainty", document["table_uncertainty"]))
    return model, _settings(document, model)


def _classes(given: object) -> dict[str, list[str]] | None:
    """A member is always a name, even where it is written as a number."""
    if given is None:
        return None
    return {
        name: [clean(str(x)) for x in members] if isinstance(members, list) else members
        for name, members in cleaned_keys('"classes"', given).items()
    }


def _nested(place: str, value: Any) -> Any:
    """A number, or numbers by name or in a list, to any depth."""
    if isinstance(value, Mapping):
        return {k: _nested(place, x) for k, x in cleaned_keys(f'"{place}"', value).items()}
    if isinstance(value, list | tuple):
        return [_nested(place, x) for x in value]
    return None if value is None else _number(place, value)


def _with_counts(model: Model, document: Mapping[str, Any], smoothing: float) -> FittedModel:
    if smoothing:
        raise InputError("A fitted model has no zeros to smooth: its pseudo-count does that.")
    tables = {
        name: cleaned_keys(f"The counts of {name!r}", rows)
        for name, rows in cleaned_keys('"counts"', document["counts"]).items()
    }
    if set(tables) != set(model.experiments):
        raise InputError(f'The "counts" must be those of {listing(model.experiments)}.')
    ordered = {name: tables[name] for name in model.experiments}
    counts = _likelihoods(ordered, list(model.hypotheses), list(model.outcomes))
    pseudo_count = _number("pseudo_count", document.get("pseudo_count", 0.5))
    return FittedModel(model, counts, pseudo_count, _conventions(document))


def _conventions(document: Mapping[str, Any]) -> dict[str, list[str]]:
    conventions = cleaned_keys('"conventions"', document.get("conventions") or {})
    for key, names in conventions.items():
        one_of("convention", key, ("missing", "weight", "drop_labels", "rows", "long", "group"))
        if not isinstance(names, list) or not all(isinstance(x, str) for x in names):
            raise InputError(f"The convention {key!r} must be a list of texts, not {names!r}.")
    return conventions


def _readings(document: Mapping[str, Any]) -> dict[str, UsualReadings]:
    found: dict[str, UsualReadings] = {}
    for name, given in cleaned_keys('"readings"', document.get("readings") or {}).items():
        place = f"The readings of {name!r}"
        usual = cleaned_keys(place, given)
        if "values" in usual:
            found[name] = {"values": _numbers(place, usual["values"])}
        else:
            low, high = _numbers(place, [usual.get("low"), usual.get("high")])
            found[name] = {"low": low, "high": high}
    return found


def _cross_validation(document: Mapping[str, Any]) -> dict[str, Any] | None:
    if not document.get("cross_validation"):
        return None
    record = cleaned_keys('"cross_validation"', document["cross_validation"])
    tested = ("agent", "problem", "model_digest", "rule")
    counted = ("rows", "error", "error_interval", "mean_cost")
    absent = [key for key in tested + counted if key not in record]
    if absent:
        raise InputError(
            f'"cross_validation" lacks {listing(absent)}. Fit the model again, or remove it.'
        )
    return record


def to_document(
    source: Model | BaseProblem, settings: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The contents of a model file, in the oldest format that holds them and a problem's aim.

    A bare model may be given a problem's `settings`.
    """
    model = source if isinstance(source, Model) else source.model
    if not isinstance(source, Model):
        settings = source.stated | {"horizon": source.horizon}
    model, stated = by_single_probes(model, settings or {})
    quantised = model.quantised
    document: dict[str, Any] = {"format": 1, **stated}
    if "target" in document:
        target = document.pop("target")
        document |= {"symmetric": True} if target is None else {"target": model.labels[target]}
    if model.classes:
        document["classes"] = model.classes
    if model.max_uses:
        pairs = zip(model.experiments, model.max_uses, strict=True)
        limited = {name: most for name, most in pairs if most}
        document["max_uses"] = model.max_uses[0] if len(set(model.max_uses)) == 1 else limited
    if isinstance(model, UncertainModel):
        document["table_uncertainty"] = model.deviation
    listed = model.shape[2] - max((len(x.readings) for x in quantised.values()), default=0)
    if listed:
        document["outcomes"] = list(model.outcomes[:listed])
    document["prior"] = dict(zip(model.hypotheses, model.prior.tolist(), strict=True))
    document["experiments"] = _by_name(model, model.likelihoods[:, :, :listed])
    for name, part in quantised.items():
        document["experiments"][name] = {
            h: row.to_dict() for h, row in zip(model.hypotheses, part.rows, strict=True)
        }
    if model.bins:
        document["bins"] = {name: list(edges) for name, edges in model.bins.items()}
    if isinstance(model, FittedModel):
        whole = model.counts if (model.counts % 1).any() else model.counts.astype(int)
        document |= {"counts": _by_name(model, whole), "pseudo_count": model.pseudo_count}
    notes = {
        "conventions": dict(model.conventions),
        "cross_validation": model.cross_validation,
        "readings": dict(model.readings),
    }
    document |= {key: value for key, value in notes.items() if value}
    return document | {"format": _oldest_format(model, document)}


def _oldest_format(model: Model, document: Mapping[str, Any]) -> int:
    """So that the oldest release that can read a file does, and any older one says why not."""
    keys = document.keys()
    if keys & {"readings", *PROBING}:
        return 5
    if "table_uncertainty" in keys or (model.cross_validation or {}).get("agent") == "protocol":
        return 4
    uneven = isinstance(document.get("penalty"), Mapping | list)
    laid_out = model.conventions.keys() & {"rows", "long", "group"}
    if keys & {"classes", "max_uses", "budget"} or uneven or laid_out:
        return 3
    return 2 if model.quantised or keys & {"counts", *_AIMS} else 1


def _by_name(model: Model, table: np.ndarray) -> dict[str, dict[str, Any]]:
    return {
        name: dict(zip(model.hypotheses, table[:, u].tolist(), strict=True))
        for u, name in enumerate(model.experiments)
    }


def save_model(
    source: Model | BaseProblem, path: str | os.PathLike, overwrite: bool = False
) -> None:
    """Write a JSON model file, atomically. `load_problem` reads it back exactly.

    Args:
        source: A model, or a problem, whose settings are then saved too. So are those that a model
            of subjects was fitted for.
        path: It must end in `.json`.
        overwrite: Replace a file that is already there.
    """
    if not isinstance(source, Model | BaseProblem):
        raise InputError(f"A model or a problem is saved, not {source!r}. Use load_problem.")
    path = Path(path)
    check_model_destination(path, overwrite)
    counted = (source.cross_validation if isinstance(source, Model) else None) or {}
    document = to_document(source, counted["problem"] if counted.get("stated") else None)
    costs = getattr(source, "source_costs", None) or ()  # in case it is made sequential later
    if len(costs) == len(document["experiments"]):
        document["costs"] = costs
        document["format"] = max(document["format"], 2)
    write_atomically(path, readable_back(path, _layout(document) + "\n"))


def check_model_destination(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() != ".json":
        raise InputError(f"A model is saved as JSON, so {path} must end in .json.")
    check_writable(path, overwrite)


def _layout(value: object, indent: str = "") -> str:
    """JSON with each list on one line."""
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    lines = [f"{inner}{_layout(key)}: {_layout(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _likelihoods(
    experiments: dict[str, dict[str, Any]], hypotheses: list[str], outcomes: list[str] | None
) -> list[list[Any]]:
    if not hypotheses:
        raise InputError(f"Experiment {next(iter(experiments))!r} lists no hypotheses.")
    table: dict[str, list[Any]] = {name: [] for name in hypotheses}
    width = len(outcomes) if outcomes is not None else None
    for experiment, rows in experiments.items():
        for name, row in rows.items():
            if name not in table:
                one_of(f"hypothesis in experiment {experiment!r}:", name, hypotheses)
            place = f"Experiment {experiment!r} under hypothesis {name!r}"
            if is_distribution(row):
                table[name].append(_parameters(place, row))
                continue
            if width is None and isinstance(row, list):
                width = len(row)
            limits.check_model_size(len(hypotheses), len(experiments), width or 0)
            table[name].append(_numbers(place, row))
            if len(row) != width:
                raise InputError(
                    f"{place} has {len(row)} probabilities, but there are {width} outcomes: the "
                    "rows are ragged. Write 0 for an outcome that an experiment never gives."
                )
        missing = [name for name in hypotheses if name not in rows]
        if missing:
            raise InputError(f"Experiment {experiment!r} has no row for {listing(missing)}.")
    return list(table.values())


def _parameters(place: str, row: Any) -> Any:
    if not isinstance(row, Mapping):
        return row
    row = cleaned_keys(place, row, fold=True)
    if "distribution" not in row:
        raise InputError(
            f'{place} must be a list of numbers, or name a "distribution", not {row!r}.'
        )
    return {k: x if k == "distribution" else _number(f"{place}, {k}", x) for k, x in row.items()}


def _numbers(place: str, values: object) -> list[float]:
    if not isinstance(values, list):
        raise InputError(f"{place} must be a list of numbers, not {values!r}.")
    return [value if type(value) is float else _number(place, value) for value in values]


def _number(place: str, value: object) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool) and not abs(value) > 1e308:
        return float(value)
    number = parse_number(clean(value)) if isinstance(value, str) else None
    if number is None:
        raise InputError(f"{place}: {str(value)[:40]!r} is not a plain, finite number.")
    return number


def _settings(document: Mapping[str, Any], model: Model) -> dict[str, Any]:
    settings: dict[str, Any] = {
        key: (_nested if key == "penalty" else _number)(key, document[key])
        for key in ("horizon", "epsilon", *_AIMS, *PROBING)
        if document.get(key) is not None
    }
    if document.get("costs") is not None:
        costs = _nested("The costs", document["costs"])
        may_be_free = bool(settings.get("step_cost")) or not settings.keys() & _AIMS
        settings["costs"] = checked_costs(model, costs, may_be_free)
    symmetric = document.get("symmetric")
    target = document.get("target")
    if symmetric is not None and not isinstance(symmetric, bool):
        raise InputError(f'"symmetric" must be true or false, not {symmetric!r}.')
    if symmetric and target is not None:
        raise InputError('A model has a "target" or is "symmetric", not both.')
    if symmetric or ("target" in document and target is None and symmetric is None):
        settings["target"] = None
    elif target is not None:
        named = not isinstance(target, str) and str(target) in model.labels
        if named and model.labels.index(str(target)) != target:
            raise InputError(
                f"The target {target} could be an index or a name. Write the name, in quotes."
            )
        name = clean(target) if isinstance(target, str) else target
        settings["target"] = find("target", name, model.labels)
    if settings.keys() & _AIMS and (mixed := settings.keys() & {"epsilon", "target"}):
        raise InputError(
            f"{listing(sorted(mixed))} belongs to the fixed horizon, and this file has a "
            "sequential aim."
        )
    return settings
