"""Count one experiment's outcomes under each label, or say why it is no experiment."""

from dataclasses import dataclass

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym.core.models.usual_readings import UsualReadings, describe_readings
from aht_gym.files.numbers import parse_number
from aht_gym.tables.fitting import id_columns
from aht_gym.tables.fitting.measurements import Readings
from aht_gym.tables.fitting.missing_codes import GLARING, likely_code
from aht_gym.tables.fitting.readings import Feature, Ranked, even_edges, read_numbers
from aht_gym.tables.layouts.side_columns import flag

_MOST_CATEGORIES = 64


@dataclass
class Column:
    """One experiment's counts.

    Attributes:
        separates: No two labels share a reading, or a range of them.
        code: A value that may stand for no reading.
    """

    outcomes: list[str]
    counts: np.ndarray  # [labels, outcomes]
    separates: bool
    edges: list[float] | None = None
    past_limits: int = 0
    usual: UsualReadings | None = None
    code: float | None = None

    def __str__(self) -> str:
        if self.edges:
            message = f"numbers, in {len(self.outcomes)} bins"
        else:
            message = f"names: {listing(self.outcomes, 4)}"
        if self.past_limits:
            message += f"; {self.past_limits:,} past a detection limit"
        return message


@dataclass
class Counter:
    """Labels that are not `common` have no say in the bins, nor in which columns are kept."""

    labels: list[str]
    common: np.ndarray
    bins: int | None

    def count(self, readings: Readings, named: bool, kept: bool) -> Column | str:
        """`named`: its numbers are names. `kept`: it is an experiment, whatever it looks like."""
        name = readings.experiment
        cells = readings.cells
        remedy = f"; if it is a measurement, pass --keep {name!r}" if name else ""
        if not kept and (reason := id_columns.by_name(name) or id_columns.by_texts(cells.sample)):
            return reason + remedy
        if named or not cells.share_of_numbers() >= 0.5:
            column = self._of_names(readings, named or kept)
        else:
            numbers = read_numbers(cells, f" Correct it, or pass --categorical {name!r}.")
            if not kept and (reason := id_columns.by_numbers(name, numbers.values)):
                return reason + remedy
            column = self._of_numbers(readings, numbers)
        if isinstance(column, str):
            return column
        if column.code is not None and not kept:
            raise InputError(
                f"Column {name!r} holds {column.code:g}, far from its other readings. If that "
                f"means that there is none, pass {_missing_flag(name, column.code)}. If it is a "
                f"reading, pass {flag('keep', name)}."
            )
        if len(column.outcomes) < 2:
            return "it never varies" if column.counts.any() else "it is empty"
        unseen = np.flatnonzero((column.counts.sum(axis=1) == 0) & self.common)
        if len(unseen):
            return f"it has no reading for {listing(self.labels[k] for k in unseen)}"
        return column

    def _of_names(self, readings: Readings, wanted: bool) -> Column | str:
        cells = readings.cells
        many = f"it has too many texts to be outcomes, such as {''.join(cells.sample[:1])[:30]!r}"
        if not wanted and len(set(cells.sample)) > 4 * _MOST_CATEGORIES:
            return many
        outcomes, codes = cells.names()
        most = min(_MOST_CATEGORIES, max(2, readings.weights[codes >= 0].sum() / 2))
        if not wanted and len(outcomes) > most:
            return many
        cells.refuse_case_pairs(outcomes)
        limits.check_model_size(len(self.labels), 1, len(outcomes))
        counts = readings.tally(codes, (len(self.labels), len(outcomes)))
        seen = np.flatnonzero(counts.any(axis=0))
        separates = counts.sum() >= 10 and (np.count_nonzero(counts, axis=0) <= 1).all()
        numbers = [x for x in map(parse_number, outcomes) if x is not None]
        code = None
        if 2 * len(numbers) <= len(outcomes):
            code = next((x for x in numbers if x in GLARING), None)
        return Column([outcomes[y] for y in seen], counts[:, seen], bool(separates), code=code)

    def _of_numbers(self, readings: Readings, numbers: Feature) -> Column:
        ranked = Ranked(numbers.values, readings.labels, readings.weights, len(self.labels))
        totals = ranked.totals
        bins = self.bins or _usual_bins(totals)
        edges = even_edges(numbers, ranked, self.common / np.maximum(totals, 1), bins)
        counts = np.diff(ranked.under([-np.inf, *edges, np.nan]))
        outcomes = [f"bin {k + 1}" for k in range(len(edges) + 1)]
        past_limits = int(readings.weights[np.isinf(numbers.values)].sum())
        return Column(
            outcomes=outcomes,
            counts=counts,
            separates=totals.sum() >= 10 and ranked.are_apart(),
            edges=edges,
            past_limits=past_limits,
            usual=describe_readings(ranked.everything),
            code=likely_code(ranked.everything),
        )


def _usual_bins(totals: np.ndarray) -> int:
    """The cube root of the second largest label's readings, so that no rare label blurs the rest.

    Where labels are that unequal, there is also a bin for each.
    """
    least, usual = np.clip(np.sort(totals)[[0, -2]] ** (1 / 3), 2, 8).round().astype(int)
    return int(usual if usual == least else max(usual, min(len(totals), 8)))


def _missing_flag(name: str, code: float) -> str:
    """In another column, 0 or 99 may well be a reading."""
    return f"--missing={code:g}" if code < -9 else flag("missing", f"{name}={code:g}")
