"""A table with the hypotheses along one side and the tests along the other: which is which."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import chain

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym.core.models.model import Model
from aht_gym.files.numbers import is_number, parse_number
from aht_gym.files.spellings import NO_NAME
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.layouts.counted_tables import Maker
from aht_gym.tables.layouts.headings import (
    EXPERIMENT,
    HYPOTHESIS,
    NOTES,
    is_cost,
    names_hypotheses,
    names_tests,
    words,
)
from aht_gym.tables.layouts.side_columns import (
    as_prior,
    doubt,
    flag,
    is_index,
    only,
    prior_among,
    read_cost_cells,
    read_weights,
)
from aht_gym.tables.reading.cells import SUMMARIES, Cells
from aht_gym.tables.reading.probabilities import holds_figure
from aht_gym.tables.reading.table import Table

_NO_MODEL = ("", "id", "#", "index", "total", "sum", "mean")
_PRIOR = "pr[eéä]valen[czt]|in[cz]iden[cz]|^((relative )?frequency|occurrence)$"
_SIZE = r"(n|no|nr|number|count|sample size)( of .*| tested)?"
_SIDE_LINES = 9  # rows or columns of names, notes, costs and the like
_SAMPLED = 60  # rows and columns, whose words may tell the direction

Side = dict[int, str]
"""Names, by their row or their column in the table."""


class Grid:
    """The table without its notes, its prior and its costs.

    Attributes:
        by_rows: The hypotheses are the rows.
        hypotheses, tests: The same two sides as `rows` and `columns`.
        corner: What the heading of the rows' names says of them.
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
        self.rows = rows = dict(enumerate(table.row_names(names_at)))
        columns = {k: name for k, name in enumerate(table.header) if k != names_at}
        noted = [k for k, name in columns.items() if name.casefold() in NOTES]
        self.notes = [k for k in noted if not options.keeps(columns[k])]
        self.columns = columns = {k: name for k, name in columns.items() if k not in self.notes}
        self.corner = re.split(r"[\\/]", table.header[names_at])[0]  # as in "disease \\ symptom"
        self.by_rows = self._direction(rows, columns)
        self.hypotheses, self.tests = (rows, columns) if self.by_rows else (columns, rows)
        self._prior_at = prior_among(self.tests, options)
        self._prior_name = "" if self._prior_at is None else self.tests.pop(self._prior_at)
        self._costs_at = only(self.hypotheses, is_cost, options)
        if self._costs_at is not None:
            del self.hypotheses[self._costs_at]
        self._refuse_misplaced()
        limits.check_model_size(len(self.hypotheses), len(self.tests), 2)

    @property
    def model(self) -> Maker:
        hypotheses = [*self.hypotheses.values()]
        tests = [*self.tests.values()]
        return partial(Model, prior=self.prior, hypotheses=hypotheses, experiments=tests)

    @property
    def direction(self) -> str:
        row, column = ("hypothesis", "test") if self.by_rows else ("test", "hypothesis")
        return f"a {row} in each row and a {column} in each column"

    def cells(self, column: int) -> Cells:
        """Those in the rows that belong to the model."""
        return self.table.cells(column, np.array([*self.rows], int))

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
        row, column = (hypothesis, test) if self.by_rows else (test, hypothesis)
        return self.table.at([*self.rows][row], [*self.columns][column])

    @cached_property
    def prior(self) -> np.ndarray | None:
        if self._prior_at is None:
            return None
        weights = self._line(self._prior_at, self.by_rows, read_weights)
        return as_prior(weights, self._prior_name, self.options)

    def costs(self) -> np.ndarray | None:
        if self._costs_at is None:
            return None
        return self._line(self._costs_at, not self.by_rows, read_cost_cells)

    def _line(self, at: int, is_column: bool, reader: Callable[[Cells], np.ndarray]) -> np.ndarray:
        if is_column:
            return reader(self.cells(at))
        return np.hstack([reader(self.table.cells(k).only(np.array([at]))) for k in self.columns])

    def _direction(self, rows: Side, columns: Side) -> bool:
        """By the options; or by all of the corner, the prior, the costs and the words that tell."""
        options = self.options
        if options.hypotheses_in:
            return options.hypotheses_in == "rows"
        corner = self.corner
        votes = {True} if names_hypotheses(corner) else {False} if names_tests(corner) else set()
        if not votes:
            for hypotheses, tests, by_rows in ((rows, columns, True), (columns, rows, False)):
                has_prior = prior_among(tests, options) is not None
                if has_prior or only(hypotheses, is_cost, options) is not None:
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

    def _refuse_misplaced(self) -> None:
        options = self.options
        for name in (*self.tests.values(), *self.hypotheses.values()):
            if is_cost(name) or prior_among({0: name}, options) is not None:
                reason = "A cost goes with each test, and a prior with each hypothesis."
                doubt(name, options, f"{reason} Is --hypotheses-in needed for {name!r}?")
            if re.search(_PRIOR, words(name)):
                remedy = flag("prior-column", name)
                doubt(name, options, f"{name!r} may be the prior. If so, pass {remedy}.")
            if options.percent and re.fullmatch(_SIZE, words(name)):
                doubt(name, options, f"{name!r} may be a count, and no percentage.")
        last = max(self.columns, default=None)
        for k, name in self.columns.items():
            no_model = _NO_MODEL + SUMMARIES if k == last else _NO_MODEL
            if name.casefold() in no_model or is_index(self.cells(k)):
                heading = self.table.heading(k)
                doubt(heading, options, f"Column {heading!r} looks like no hypothesis or test.")
        for name, times in Counter(x.casefold() for x in self.columns.values()).items():
            if times > 1:
                self.table.refuse_duplicate(self.table.find_all(name)[0])
        if not self.tests or not self.hypotheses:
            raise InputError("It needs two or more hypotheses, and a test.")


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
    candidates = [x for x in texts if x.column == 0 or x in distinct]
    said = (x for x in candidates if names_hypotheses(x.heading) or names_tests(x.heading))
    worded = (x for x in distinct if not any(map(holds_figure, x.sample)))
    if candidates:
        return next(chain(said, worded, candidates)).column
    if (table.cells(0).numbers(mixed_percent=True) % 1 > 0).any():
        raise InputError("It needs a column of names, headed 'experiment' or 'hypothesis'.")
    return 0
