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
from aht_gym.core.streams import check_seed
from aht_gym.core.transitions import Transitions, make_transitions
from aht_gym.files.text import clean
from aht_gym.tables.fitting.measurements import READING, Layout, Measurements, Readings
from aht_gym.tables.fitting.missing_codes import likely_code
from aht_gym.tables.fitting.readings import Feature, read_names, read_numbers
from aht_gym.tables.fitting.subjects import by_subject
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
    found = {experiments[readings.experiment]: readings for readings in measurements}
    absent = [name for u, name in enumerate(model.experiments) if u not in found]
    if absent:
        raise InputError(f"{place} has no readings of the model's experiments {listing(absent)}.")
    tests = [(found[u], _read(model, u, found[u])) for u in range(model.shape[1])]
    counts = np.zeros((hypotheses, model.shape[1], outcomes + 1))
    for u, (readings, feature) in enumerate(tests):
        measurements.table.refuse_duplicate(readings.cells.column)
        counts[truths, u] = readings.tally(feature.outcomes(model, u), (len(truths), outcomes + 1))
    unseen = int(counts[:, :, -1].sum())
    independence = np.ones(hypotheses)
    if model.single_use:
        subjects = by_subject(measurements, model.labels, tests).rows(model)
        if absent := [name for k, name in enumerate(model.labels) if k not in subjects.classes]:
            raise InputError(
                f"{place} has no subject of {listing(absent)}, so its errors cannot be counted."
            )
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


def _read(model: Model, experiment: int, readings: Readings) -> Feature:
    """As numbers if the model has bins for them, and else as names. Both may be unlike its own."""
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
        lowest_edge, highest_edge = numbers.edge_range
        if lowest_edge > edges[0] or highest_edge < edges[-1]:
            warn_of_data(
                f"A detection limit of {name!r} spans more than one of the model's bins. Readings "
                "past it are counted in the end bin."
            )
        return numbers
    known = model.possible_outcomes(experiment)
    named = read_names(cells, missing=NO_NAME - {x.casefold() for x in known if x != SODIUM})
    outcomes = named.outcomes(model, experiment)
    strange = (outcomes == model.shape[2]) * readings.weights
    if strange.any():
        first = int(strange.argmax())
        text = clean(cells.texts[first])
        if strange.sum() == readings.weights[outcomes >= 0].sum():
            raise InputError(f"{cells.at(first)}: {unknown('outcome', text, known)}")
        warn_of_data(
            f"{strange.sum():,.0f} reading(s) of {name!r} are unseen in the model, such as "
            f"{text!r} at {cells.at(first)}. Each takes its step, and gives no "
            f"evidence.{suggestion(text, known, 0.8)}"
        )
    return named
