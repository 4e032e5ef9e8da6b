"""Labelled measurements, wide or long, as the readings of each experiment."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing, one_of, unknown, warn_of_data
from aht_gym._utils.names import as_names
from aht_gym.files.text import clean
from aht_gym.tables.fitting import id_columns
from aht_gym.tables.fitting.missing_codes import without_missing
from aht_gym.tables.layouts.headings import COUNT, EXPERIMENT, names_tests
from aht_gym.tables.layouts.side_columns import flag, leave_out_texts
from aht_gym.tables.reading.cells import NO_KEPT_NAME, NO_NAME, SODIUM, Cells, match
from aht_gym.tables.reading.headers import find_header
from aht_gym.tables.reading.probabilities import read_counts
from aht_gym.tables.reading.table import read_table

READING = ("outcome", "value", "reading", "result", "measurement", "response", "answer")
_TALLY = ("freq", "frequency", "n", "weight", "cases", "number")  # counts, beside names alone
_AS_WIDE = "It may be a --group or a --weight. If each column is a test, pass --layout wide."
_LONGEST_TALLY = 100_000  # rows


@dataclass(frozen=True)
class Layout:
    """How the data are to be read. See `fit` for the fields."""

    label: str
    encoding: str | None = None
    header: bool | None = None
    layout: str | None = None
    weight: str | None = None
    group: str | None = None
    missing: Sequence[str] = ()
    drop_labels: Sequence[str] = ()
    keep: Sequence[str] = ()
    ignore: Sequence[str] = ()
    experiment_column: str | None = None
    outcome_column: str | None = None
    replayed: bool = False  # a replay has no flags for columns, so its remedies are in the file


@dataclass
class Readings:
    """One experiment's cells, and each one's label (an index), weight and labelled row."""

    experiment: str
    cells: Cells
    labels: np.ndarray
    weights: np.ndarray
    rows: np.ndarray

    def tally(self, outcomes: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """[labels, outcomes]: the counts, leaving out cells whose outcome is −1."""
        cells = self.labels * (shape[1] + 1) + outcomes + 1
        counts = np.bincount(cells, self.weights, shape[0] * (shape[1] + 1))
        return counts.reshape(shape[0], -1)[:, 1:]


def rows_of_each(codes: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.bincount(codes, minlength=count).cumsum()[:-1])


class Measurements:
    """The table is long if it has an experiment column and a reading column, and else wide.

    Attributes:
        labels, codes, weights: The labels' names, and each row's index among them and its weight.
        roles: What each column that is no experiment is for, by its index.
        groups: Each row's subject, if a column says so.
    """

    def __init__(self, source: object, layout: Layout) -> None:
        finder = partial(find_header, clean(layout.label), layout.header)
        self.table = read_table(source, finder, layout.encoding)
        # In a replay, the model's own names settle what is meant.
        self.table.kept += self.table.header if layout.replayed else layout.keep
        self.layout = layout
        self.roles: dict[int, str] = {}
        if not self.table.headed:
            warn_of_data(
                f"{self.table.place} is read as having no header, so its first row counts. If that "
                "row names the columns, pass --header."
            )
        self._read_labels(self._claim("label", layout.label))
        self.groups: np.ndarray | None = None
        self.group_name: str | None = None
        if (group := self._unless_absent(layout.group)) is not None:
            self.group_by(group)
        self._long = self._find_long()
        self.weights = np.ones(len(self._rows))
        self.weight_name = self._unless_absent(layout.weight) or self._find_weight()
        if self.weight_name is not None:
            self.weights = read_counts(self.cells(self._claim("weight", self.weight_name)))
        self.experiments = self.table.header
        if self._long:
            self.experiments, self._experiment_of = self.cells(self._long[0]).required_names()
            others = [k for k in range(len(self.table.header)) if k not in self.roles]
            self.roles |= dict.fromkeys(others, "left out: long data have no use for it")
            settled = [k for k in others if layout.replayed or self.ignores(k) or self._is_id(k)]
            leave_out_texts(self.table, [k for k in others if k not in settled], _AS_WIDE)

    def __iter__(self) -> Iterator[Readings]:
        missing = self.layout.missing
        if not self._long:
            rows = np.arange(len(self.codes))
            for k, name in enumerate(self.table.header):
                if k not in self.roles:
                    cells = without_missing(self.cells(k), name, missing)
                    yield Readings(name, cells, self.codes, self.weights, rows)
            return
        limits.check_model_size(len(self.labels), len(self.experiments), 2)
        column = self.cells(self._long[1])
        by_experiment = rows_of_each(self._experiment_of, len(self.experiments))
        for name, rows in zip(self.experiments, by_experiment, strict=True):
            cells = without_missing(column.only(rows), name, missing)
            yield Readings(name, cells, self.codes[rows], self.weights[rows], rows)

    def weighted(self, weights: np.ndarray) -> "Measurements":
        """The same rows, each counting so many times."""
        other = copy(self)
        other.weights = weights
        return other

    def group_by(self, name: str) -> None:
        self.groups = self.cells(self._claim("group", name)).required_names()[1]
        self.group_name = name

    @property
    def conventions(self) -> dict[str, Sequence[str]]:
        """How the data were read, so that later data are read alike."""
        layout = self.layout
        return {
            "missing": layout.missing,
            "drop_labels": layout.drop_labels,
            "weight": as_names(self.weight_name),
            "long": self.long_columns if layout.experiment_column or layout.outcome_column else [],
        }

    def cells(self, column: int, rows: np.ndarray | None = None) -> Cells:
        """Of the labelled rows, or of some of them."""
        return self.table.cells(column, self._rows if rows is None else self._rows[rows])

    def ignores(self, column: int) -> bool:
        return self.table.is_among(column, self.layout.ignore)

    def undecided_columns(self, ignored_too: bool = False) -> list[int]:
        """Those with no role, of which the user has not said what they are."""
        said = [*self.layout.keep, *(() if ignored_too else self.layout.ignore)]
        free = (k for k in range(len(self.table.header)) if k not in self.roles)
        return [k for k in free if not self.table.is_among(k, said)]

    def _unless_absent(self, name: str | None) -> str | None:
        """A replay names the columns that the model's data had, and its own may lack them."""
        return None if name and self.layout.replayed and not self.table.find_all(name) else name

    def _claim(self, role: str, name: str) -> int:
        column = self.table.find(name)
        if column is None:
            raise InputError(
                f"{self.table.place}: {unknown(f'{role} column', name, self.table.header)}"
            )
        if column in self.roles:
            raise InputError(f"Column {name!r} cannot be the {role}: it is {self.roles[column]}.")
        self.roles[column] = f"the {role}"
        return column

    def _read_labels(self, column: int) -> None:
        table = self.table
        cells = self.table.cells(column)
        cells.refuse_summary_row()
        cells = without_missing(cells, table.header[column], self.layout.missing)
        names, codes = cells.names(missing=NO_KEPT_NAME)
        if len(names) > limits.HYPOTHESES:
            raise InputError(
                f"Column {table.header[column]!r} has {len(names):,} different labels, past the "
                f"limit of {limits.HYPOTHESES:,} hypotheses."
            )
        if not names:
            raise InputError(f"{table.place}: column {table.header[column]!r} is empty.")
        unlabelled = np.count_nonzero(codes < 0)
        if unlabelled:
            warn_of_data(
                f"{unlabelled:,} row(s) with no label are left out; the first is at "
                f"{table.at(int(codes.argmin()))}."
            )
        dropped = match([*map(clean, self.layout.drop_labels)], names)
        kept = np.array([*(k not in dropped for k in range(len(names))), False])
        self.all_labels = names
        self._rows = np.flatnonzero(kept[codes])
        self.labels = [name for name, keep in zip(names, kept, strict=False) if keep]
        self.codes = (np.cumsum(kept) - 1)[codes[self._rows]]
        cells.refuse_case_pairs(self.labels)
        doubted = [x for x in self.labels if x.casefold() in NO_NAME and x != SODIUM]
        if doubted and not table.is_among(column, table.kept):
            raise InputError(
                f"{cells.place_of(doubted[0])}: is {doubted[0]!r} a label? Then pass "
                f"{flag('keep', table.heading(column))}. If not, {flag('drop-label', doubted[0])}."
            )

    def _find_long(self) -> tuple[int, int] | None:
        layout = self.layout
        header = self.table.header
        names = [layout.experiment_column, layout.outcome_column]
        if layout.layout and one_of("layout", layout.layout, ("wide", "long")) == "wide":
            if any(names):
                raise InputError(
                    "The experiment and outcome columns belong to long data, not to wide."
                )
            return None
        free = {x.casefold(): k for k, x in enumerate(header) if k not in self.roles}
        tests = (
            x for x, k in free.items() if x not in READING and names_tests(x) and self._repeats(k)
        )
        names[0] = names[0] or next((x for x in EXPERIMENT if x in free), None) or next(tests, None)
        names[1] = names[1] or next((x for x in READING if x in free), None)
        if names[0] and names[1]:
            return self._claim("experiment's name", names[0]), self._claim("reading", names[1])
        if layout.layout or layout.experiment_column or layout.outcome_column:
            raise InputError(
                f"Long data need a column 'experiment', and one of {listing(READING)}. Name others "
                "with --experiment-column and --outcome-column."
            )
        return None

    def _repeats(self, column: int) -> bool:
        """Whether it holds names that come again and again, as experiments' names would."""
        cells = self.cells(column)
        return 2 * len(cells.distinct[0]) <= len(cells.rows) and not (
            cells.plain_numbers is not None and (cells.plain_numbers % 1).any()
        )

    @property
    def long_columns(self) -> list[str]:
        """The headings of the experiments' names and of the readings; none if the data are wide."""
        return [self.table.header[k] for k in self._long or ()]

    def _find_weight(self) -> str | None:
        """Both its heading and the table's form must say so. One alone is refused."""
        header = self.table.header
        free = [k for k in range(len(header)) if k not in self.roles and not self.ignores(k)]
        small = len(self.codes) <= _LONGEST_TALLY
        free = [k for k in free if not (small and self._is_id(k))]
        for k in (k for k in self.undecided_columns() if k in free):
            name = header[k]
            tallied = small and self._is_tallied(self._long or [x for x in free if x != k])
            if not (tallied or name.casefold() in COUNT) or not self._holds_counts(k):
                continue
            if tallied and name.casefold() in COUNT + _TALLY:
                warn_of_data(f"Each row counts as many times as its {name!r} says.")
                return name
            if not tallied or len(self.cells(k).distinct[0]) > 2:
                raise InputError(
                    f"Does column {name!r} say how many times each row counts? "
                    + self._weight_remedy(name)
                )
        return None

    def _weight_remedy(self, name: str) -> str:
        if self.layout.replayed:
            return "Then head it 'count', and merge the rows that are alike. If not, remove it."
        other = flag("ignore" if self._long else "keep", name)
        return f"Then pass {flag('weight', name)}. If it is a measurement, pass {other}."

    def _holds_counts(self, column: int) -> bool:
        try:
            read_counts(self.cells(column))
        except InputError:
            return False
        return True

    def _is_id(self, column: int) -> bool:
        """Whether it only names or numbers the rows, as R's first column does."""
        name = self.table.header[column]
        cells = self.cells(column)
        if not name or id_columns.by_name(name):
            return True
        numbers = cells.plain_numbers
        return numbers is not None and len(numbers) > 3 and bool((np.diff(numbers) == 1).all())

    def _is_tallied(self, columns: Sequence[int]) -> bool:
        """Whether each row is another combination of names, and most combinations have a row."""
        rows = [self.codes]
        combinations = len(self.labels)
        for cells in map(self.cells, columns):
            texts, codes = cells.distinct
            rows.append(codes)
            combinations *= len(texts)
            if combinations > 2 * len(self.codes) and not self._long:
                return False
            if len(texts) > 10 and cells.share_of_numbers() > 0.5:
                return False
        return bool(columns) and np.unique(rows, axis=1).shape[1] == len(self.codes)
