"""A table with the hypotheses along one side and the tests along the other: which is which."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain, product

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym.files.numbers import is_number, parse_number
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.cost_tables import read_cost_cells
from aht_gym.tables.layouts.headings import (
    EXPERIMENT,
    HYPOTHESIS,
    NOTES,
    names_hypotheses,
    names_tests,
    words,
)
from aht_gym.tables.layouts.side_columns import (
    as_prior,
    costs_among,
    flag,
    is_among,
    is_index,
    prior_among,
    read_weights,
)
from aht_gym.tables.reading.cells import NO_NAME, Cells, match
from aht_gym.tables.reading.probabilities import holds_figure
from aht_gym.tables.reading.table import Table

_NO_MODEL = ("", "id", "#", "index", "total", "sum", "mean")
_DOUBTS = {  # by a pattern in the name of a hypothesis or a test
    "prevalence|incidence|^((relative )?frequency|occurrence)$": "the prior. If so, pass {prior}",
    "specificit|^sensitivity$": "an accuracy. If so, head the two 'sensitivity' and 'specificity'",
}
_SIDE_LINES = 9  # rows or columns of names, notes, costs and the like
_SAMPLED = 60  # rows and columns, whose words may tell the direction

Side = dict[int, str]
"""Names, by their row or their column in the table."""


class Grid:
    """The table without its notes, its prior and its costs.

    Attributes:
        by_rows: The hypotheses are the rows.
        names_at: The column of the rows' names.
        notes: The columns that are left out.
    """

    def __init__(self, table: Table, options: TableOptions) -> None:
        self.table = table
        self.options = options
        sizes = sorted((len(table.header), len(table.lines)))
        if sizes[1] > limits.EXPERIMENTS + _SIDE_LINES:
            limits.check_model_size(2, sizes[1], 2)
        self.names_at = names_at = _name_column(table)
        table.cells(names_at).refuse_summary_row()
        names, codes = table.cells(names_at).required_names()
        table.refuse_duplicate_rows(codes, names.__getitem__)
        ignored = match([*map(clean, options.ignore)], names)
        rows = {k: name for k, name in enumerate(names) if k not in ignored}
        columns = {k: name for k, name in enumerate(table.header) if k != names_at}
        self.notes = [k for k, x in columns.items() if x.casefold() in NOTES and not self.kept(x)]
        columns = {k: name for k, name in columns.items() if k not in self.notes}
        self._refuse_empty_rows(rows, columns)
        self.by_rows = self._direction(table.header[names_at], rows, columns)
        self.hypotheses, self.tests = (rows, columns) if self.by_rows else (columns, rows)
        self._prior_at = prior_among(self.tests, options)
        self._prior_name = "" if self._prior_at is None else self.tests.pop(self._prior_at)
        self._costs_at = costs_among(self.hypotheses, options)
        if self._costs_at is not None:
            del self.hypotheses[self._costs_at]
        self._refuse_misplaced()
        limits.check_model_size(len(self.hypotheses), len(self.tests), 2)

    def kept(self, name: str) -> bool:
        return is_among(name, self.options.keep)

    @property
    def columns(self) -> Side:
        return self.tests if self.by_rows else self.hypotheses

    @property
    def direction(self) -> str:
        across = ("a test in each row", "a hypothesis in each column")
        if self.by_rows:
            across = ("a hypothesis in each row", "a test in each column")
        return " and ".join(across)

    def cells(self, column: int) -> Cells:
        """Those in the rows that belong to the model."""
        rows = self.hypotheses if self.by_rows else self.tests
        return self.table.cells(column, np.array([*rows], int))

    def by_test(self, by_column: Sequence[Sequence[object]] | np.ndarray) -> np.ndarray:
        """[U, M], from what each of `columns` holds."""
        array = np.array(by_column)
        return array if self.by_rows else array.swapaxes(0, 1)

    @cached_property
    def texts(self) -> np.ndarray:
        """[U, M]: the clean cells."""
        columns = (self.cells(k).distinct for k in self.columns)
        return self.by_test([np.array([*map(clean, texts)], object)[at] for texts, at in columns])

    @cached_property
    def marks(self) -> set[str]:
        """The different cells, in lower case."""
        return {text.casefold() for text in set(self.texts.flat)}

    def at(self, test: int, hypothesis: int) -> str:
        """The place of a cell of `texts`, for a message."""
        places = ([*self.hypotheses][hypothesis], [*self.tests][test])
        return self.table.at(*(places if self.by_rows else places[::-1]))

    def prior(self) -> np.ndarray | None:
        if self._prior_at is None:
            return None
        weights = self._line(self._prior_at, self.by_rows, self.hypotheses, read_weights)
        return as_prior(weights, self._prior_name, self.options)

    def settings(self) -> dict[str, object]:
        if self._costs_at is None:
            return {}
        costs = self._line(self._costs_at, not self.by_rows, self.tests, read_cost_cells)
        return {"costs": costs.tolist()}

    def _line(
        self, at: int, is_column: bool, across: Side, reader: Callable[[Cells], np.ndarray]
    ) -> np.ndarray:
        if is_column:
            return reader(self.table.cells(at, np.array([*across], int)))
        return np.concatenate([reader(self.table.cells(k).only(np.array([at]))) for k in across])

    def _direction(self, corner: str, rows: Side, columns: Side) -> bool:
        """By the options; or by all of the corner, the prior, the costs and the words that tell."""
        options = self.options
        if options.hypotheses_in:
            return options.hypotheses_in == "rows"
        corner = re.split(r"[\\/]", corner)[0]  # as in "disease \\ symptom"
        votes = {True} if names_hypotheses(corner) else {False} if names_tests(corner) else set()
        if not votes:
            for hypotheses, tests, by_rows in ((rows, columns, True), (columns, rows, False)):
                has_prior = prior_among(tests, options) is not None
                if has_prior or costs_among(hypotheses, options) is not None:
                    votes.add(by_rows)
        first = np.array([*rows][:_SAMPLED], int)
        sample = [
            [clean(text).casefold() for text in self.table.cells(k, first).texts]
            for k in [*columns][:_SAMPLED]
        ]
        lines = {True: sample, False: [list(row) for row in zip(*sample, strict=True)]}
        votes |= {x for x in lines if _are_tests(lines[x], lines[not x])}
        if len(votes) != 1:
            raise InputError(
                f"The corner heading {corner!r} does not settle which side the hypotheses are on. "
                f"If they are {listing(rows.values(), 3)}, pass --hypotheses-in rows. If they are "
                f"{listing(columns.values(), 3)}, pass --hypotheses-in columns."
            )
        return votes.pop()

    def _refuse_empty_rows(self, rows: Side, columns: Side) -> None:
        empty = [k for k, name in rows.items() if not self.kept(name)]
        for column in columns:
            texts = self.table.cells(column, np.array(empty, int)).texts
            empty = [k for k, text in zip(empty, texts, strict=True) if not clean(text)]
        if empty and columns:
            raise InputError(
                f"{self.table.at(empty[0])}: {rows[empty[0]]!r} has nothing beside it, as a "
                f"footnote or a section's title has. Pass {_ignore_or_keep(rows[empty[0]])}."
            )

    def _refuse_misplaced(self) -> None:
        for side, finder in ((self.hypotheses, prior_among), (self.tests, costs_among)):
            if (at := finder(side, self.options)) is not None:
                raise InputError(
                    f"{side[at]!r} does not look like a hypothesis or an experiment. A cost goes "
                    "with each experiment, and a prior with each hypothesis. Is --hypotheses-in "
                    f"needed? Or pass {_ignore_or_keep(side[at])}."
                )
        for name, pattern in product([*self.tests.values(), *self.hypotheses.values()], _DOUBTS):
            if re.search(pattern, words(name)) and not self.kept(name):
                doubt = _DOUBTS[pattern].format(prior=flag("prior-column", name))
                raise InputError(f"{name!r} may be {doubt}. If not, {_ignore_or_keep(name)}.")
        for k, name in self.columns.items():
            heading = self.table.heading(k)
            if (name.casefold() in _NO_MODEL or is_index(self.cells(k))) and not self.kept(heading):
                raise InputError(
                    f"Column {heading!r} does not look like a hypothesis or a test. Pass "
                    f"{_ignore_or_keep(heading)}."
                )
        for name, times in Counter(x.casefold() for x in self.columns.values()).items():
            if times > 1:
                self.table.refuse_duplicate(self.table.find_all(name)[0])
        if not self.tests or not self.hypotheses:
            raise InputError("It needs two or more hypotheses, and a test.")


def _ignore_or_keep(name: str) -> str:
    return f"{flag('ignore', name)}; or if it is a hypothesis or a test, {flag('keep', name)}"


def _are_tests(lines: Sequence[Sequence[str]], crossing: Iterable[Sequence[str]]) -> bool:
    """Whether each line has words of its own, which come again along it far more than across it."""
    vocabularies = [set(_words(line)) for line in lines]
    if len(set().union(*vocabularies)) <= max(map(len, vocabularies), default=0):
        return False
    return _sameness(lines) > 2 * _sameness(crossing)


def _words(line: Sequence[str]) -> list[str]:
    """Marks such as + or v are in any test's words, and so tell nothing."""
    return [x for x in line if len(x) > 1 and x not in NO_NAME and not holds_figure(x)]


def _sameness(lines: Iterable[Sequence[str]]) -> float:
    """The share of the pairs of cells in a line that hold the same word."""
    same = 0
    pairs = 1
    for line in lines:
        same += sum(n * (n - 1) for n in Counter(_words(line)).values())
        pairs += len(line) * (len(line) - 1)
    return same / pairs


def _name_column(table: Table) -> int:
    """The one that says so; or else the first of words that has another for each row."""
    found = table.find(*EXPERIMENT, *HYPOTHESIS)
    if found is not None:
        return found
    values = [parse_number(name) for name in table.header[1:]]
    fractions = any(0 < (value or 0) < 1 for value in values)
    if None not in values and table.header[0] and (fractions or is_number(table.header[0])):
        raise InputError(
            f"It seems to have no header: its first row is {listing(table.header)}. Add one, with "
            "'experiment' or 'hypothesis' over a column of names. In Python, Model takes an array."
        )
    columns = map(table.cells, range(len(table.header)))
    texts = [x for x in columns if x.plain_numbers is None and x.share_of_numbers() < 0.5]
    distinct = [x for x in texts if len(x.distinct[0]) == len(table.lines)]
    candidates = [x.column for x in texts if x.column == 0 or x in distinct]
    said = (
        k for k in candidates if names_hypotheses(table.header[k]) or names_tests(table.header[k])
    )
    worded = (x.column for x in distinct if not any(map(holds_figure, x.sample)))
    if candidates:
        return next(chain(said, worded, candidates))
    if (table.cells(0).numbers(mixed_percent=True) % 1 > 0).any():
        raise InputError("It needs a column of names, headed 'experiment' or 'hypothesis'.")
    return 0
