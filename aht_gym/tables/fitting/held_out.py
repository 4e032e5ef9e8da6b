"""Set measurements aside, and count held-out ones in a model's own terms."""

from dataclasses import dataclass

import numpy as np

from aht_gym._utils.errors import (
    InputError,
    listing,
    number_between,
    suggestion,
    unknown,
    warn_of_data,
)
from aht_gym._utils.names import cell_text
from aht_gym.core.models.model import Model
from aht_gym.core.models.probe_sets import refuse_probe_sets
from aht_gym.core.models.usual_readings import is_unlike
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.replayed_subjects import ReplayedSubjects, SubjectRows
from aht_gym.core.state import NOTHING
from aht_gym.core.streams import check_seed
from aht_gym.core.transitions import Transitions, make_transitions
from aht_gym.tables.fitting.measurements import READING, Layout, Measurements, Readings
from aht_gym.tables.fitting.missing_codes import likely_code
from aht_gym.tables.fitting.readings import bin_of, read_numbers
from aht_gym.tables.fitting.subjects import by_subject, subject_rows
from aht_gym.tables.reading.cells import NO_NAME, SODIUM, match


@dataclass(frozen=True)
class HeldOut:
    """`counts` [K, U, Y] has one more outcome if some readings were unseen in the model.

    `independence` [K] is the number of subjects to a row: under 1 where rows share one. `subjects`
    has the rows themselves if the model's tests are single-use, so that each row is one episode.
    """

    counts: np.ndarray
    unseen: int
    independence: np.ndarray
    subjects: SubjectRows | None = None

    @property
    def probabilities(self) -> np.ndarray:
        return self.counts / self.counts.sum(axis=2, keepdims=True)

    def transitions(self, problem: BaseProblem) -> Transitions:
        if self.subjects is not None:
            return ReplayedSubjects(problem, self.subjects)
        return make_transitions(problem, self.probabilities[problem.model.class_of])


def split(measurements: Measurements, share: float, seed: int) -> tuple[Measurements, Measurements]:
    """The rows to fit, and `share` of each label's to hold out. A group stays together."""
    number_between("The share to hold out", share, 0, 1)
    random = np.random.default_rng(check_seed(seed))
    weights = measurements.weights
    codes = measurements.codes
    groups = measurements.groups
    held = np.zeros(len(weights))
    if groups is None:
        for k in range(len(measurements.labels)):
            own = weights[codes == k].astype(np.int64)
            held[codes == k] = random.multivariate_hypergeometric(own, round(share * own.sum()))
    else:  # a group goes with the rarest label in it, so that each label has some on both sides
        rarity = np.bincount(codes).argsort().argsort()
        homes = np.full(groups.max() + 1, codes.max())
        np.minimum.at(homes, groups, rarity[codes])
        for home in np.unique(homes):
            own = random.permutation(np.flatnonzero(homes == home))
            held += weights * np.isin(groups, own[: round(share * len(own))])
    for side, part in (("to hold out", held), ("to fit", weights - held)):
        rows = np.bincount(codes, part)
        if not rows.all():
            raise InputError(
                f"A share of {share:g} leaves no rows of {measurements.labels[rows.argmin()]!r} "
                f"{side}. Change the share, or drop that label."
            )
    return measurements.weighted(weights - held), measurements.weighted(held)


def read_held_out(model: Model, source: object, label: str, encoding: str | None = None) -> HeldOut:
    """Read as the model's own data were, if it was fitted."""
    usual = model.conventions
    experiment_column, outcome_column = usual.get("long", (None, None))
    seems_long = not set(READING).isdisjoint(map(str.casefold, model.experiments))
    layout = Layout(
        cell_text(label),
        encoding,
        layout="wide" if seems_long and not experiment_column else None,
        weight=usual.get("weight", [None])[0],
        group=usual.get("group", [None])[0],
        missing=usual.get("missing", ()),
        drop_labels=usual.get("drop_labels", ()),
        keep=model.experiments,
        experiment_column=experiment_column,
        outcome_column=outcome_column,
        replayed=True,
    )
    return count_held_out(model, Measurements(source, layout))


def count_held_out(model: Model, measurements: Measurements) -> HeldOut:
    """Every class needs a row. If rows are lots, it needs a reading of every experiment."""
    refuse_probe_sets(model, "A replay")
    place = measurements.table.place
    hypotheses = len(model.labels)
    outcomes = model.shape[2]
    truths = match(measurements.labels, model.labels)
    if -1 in truths:
        raise InputError(
            f"{place}: {unknown('label', measurements.labels[truths.index(-1)], model.labels)}"
        )
    given = measurements.experiments
    experiments = dict(zip(given, match(given, model.experiments), strict=True))
    counts = np.zeros((hypotheses, model.shape[1], outcomes + 1))
    found = set()
    owners, firsts = subject_rows(measurements) if model.single_use else (np.zeros(0, int),) * 2
    table = np.full((len(firsts), model.shape[1]), NOTHING, np.int16)
    for readings in measurements:
        u = experiments[readings.experiment]
        if u >= 0:
            measurements.table.refuse_duplicate(readings.cells.column)
            seen = _outcomes(model, u, readings)
            counts[truths, u] += readings.tally(seen, (len(truths), outcomes + 1))
            if model.single_use:
                table[:, u] = by_subject(readings, seen, owners, NOTHING)
            found.add(u)
    absent = [name for u, name in enumerate(model.experiments) if u not in found]
    if absent:
        raise InputError(f"{place} has no readings of the model's experiments {listing(absent)}.")
    unseen = int(counts[:, :, -1].sum())
    independence = np.ones(hypotheses)
    if model.single_use:
        subjects = _subject_rows(model, measurements, table, np.array(truths), firsts)
        return HeldOut(counts, unseen, independence, subjects)
    gaps = np.argwhere(counts.sum(axis=2) == 0)
    if len(gaps):
        i, u = gaps[0]
        raise InputError(
            f"{place} has no reading of {model.experiments[u]!r} under {model.labels[i]!r}, "
            "so there is nothing to replay there."
        )
    if measurements.groups is not None:
        for k, truth in enumerate(truths):
            groups = measurements.groups[(measurements.weights > 0) & (measurements.codes == k)]
            independence[truth] = min(len(np.unique(groups)) / counts[truth].sum(axis=1).max(), 1)
    return HeldOut(counts if unseen else counts[:, :, :-1], unseen, independence)


def _subject_rows(
    model: Model,
    measurements: Measurements,
    table: np.ndarray,
    truths: np.ndarray,
    firsts: np.ndarray,
) -> SubjectRows:
    kept = measurements.weights[firsts] > 0
    rows = firsts[kept]
    groups = None if measurements.long_columns else measurements.groups
    classes = truths[measurements.codes[rows]]
    absent = [name for k, name in enumerate(model.labels) if k not in classes]
    if absent:
        raise InputError(
            f"{measurements.table.place} has no subject of {listing(absent)}, so its errors "
            "cannot be counted."
        )
    return SubjectRows(
        table[kept], classes, measurements.weights[rows], None if groups is None else groups[rows]
    )


def _outcomes(model: Model, experiment: int, readings: Readings) -> np.ndarray:
    """Each cell's outcome: −1 if it is missing, and Y if the model has never seen it."""
    possible = np.flatnonzero(model.possible[experiment])
    cells = readings.cells
    name = model.experiments[experiment]
    edges = model.bins.get(name)
    if edges is not None and cells.share_of_numbers() != 0:
        numbers = read_numbers(cells)
        code = likely_code(np.sort(numbers.values))
        if code is not None and is_unlike(model.usual_readings(name), code):
            raise InputError(
                f"{cells.table.place}: {name!r} holds {code:g}, which is unlike the fitted "
                "readings. If that means that there is none, empty those cells, or fit with "
                f"--missing={code:g}."
            )
        if numbers.lowest_edge > edges[0] or numbers.highest_edge < edges[-1]:
            warn_of_data(
                f"A detection limit of {name!r} spans more than one of the model's bins. Readings "
                "past it are counted in the end bin."
            )
        return np.append(possible, -1)[bin_of(edges, numbers.values)]
    known = model.possible_outcomes(experiment)
    names, codes = cells.names(missing=NO_NAME - {x.casefold() for x in known if x != SODIUM})
    places = np.array([*match(names, known), 0])
    strange = (places < 0)[codes] * readings.weights
    seen = codes >= 0
    if strange.any():
        first = int(strange.argmax())
        if strange.sum() == readings.weights[seen].sum():
            raise InputError(f"{cells.at(first)}: {unknown('outcome', names[codes[first]], known)}")
        warn_of_data(
            f"{strange.sum():,.0f} reading(s) of {name!r} are unseen in the model, such as "
            f"{names[codes[first]]!r} at {cells.at(first)}. Each takes its step, and gives no "
            f"evidence.{suggestion(names[codes[first]], known, 0.8)}"
        )
    return np.where(seen, np.append(possible, model.shape[2])[places[codes]], -1)
