"""Where labelled measurements begin, and whether their first row is a header."""

from collections import Counter

from aht_gym._utils.errors import InputError, listing, unknown
from aht_gym.files.numbers import is_reading
from aht_gym.tables.reading.cells import NO_NUMBER

Rows = list[list[str]]


def find_header(label: str, header: bool | None, rows: Rows) -> tuple[int, bool]:
    """`label` is a column's name or number, and `header` is None unless the user has said."""
    widths = [sum(map(bool, row)) for row in rows]
    usual = Counter(widths).most_common(1)[0][0]
    first = next(k for k, width in enumerate(widths) if width >= usual - (usual > 2))
    naming = [
        k for k, row in enumerate(rows) if label and label.casefold() in map(str.casefold, row)
    ]
    number = int(label) if label.isdecimal() else 0
    if number > 0 and (number <= len(rows[first]) or first in naming):
        if header is None:
            header = not _is_data(rows[first], rows[first + 1 :], label)
        return first, header
    at = max(naming, key=widths.__getitem__, default=first)
    if header is False or (
        header is None
        and _is_data(rows[first], rows[first + 1 :], label)
        and (not naming or _is_data(rows[at], rows[:at] + rows[at + 1 :], label))
    ):
        folded = [cell.casefold() for cell in rows[at]]
        number = folded.index(label.casefold()) + 1 if naming else len(folded)
        raise InputError(
            f"There seems to be no header: the first row is {listing(rows[first], 6)}. Name the "
            f"label's column by its number, such as --label {number}; or pass --header."
        )
    if not naming:
        raise unknown("label column", label, filter(None, rows[first]))
    return at, True


def _is_data(row: list[str], others: Rows, label: str) -> bool:
    """Whether the row is like the others: numbers among numbers, and names that come again."""
    counting = [list(map(str, range(start, start + len(row)))) for start in (0, 1)]
    if row in counting or ["", *counting[0][:-1]] == row:
        return False
    alike = 0
    unlike = 0
    others = [other for other in others if other != row] or others
    for k, cell in enumerate(row):
        column = [
            x[k].casefold() for x in others if k < len(x) and x[k].casefold() not in NO_NUMBER
        ]
        if not column or cell.casefold() in NO_NUMBER:
            continue
        numeric = sum(map(is_reading, column)) > 0.8 * len(column)
        recurs = cell.casefold() in column
        names_label = not label.isdecimal() and cell.casefold() == label.casefold()
        if (numeric and not is_reading(cell)) or (names_label and not recurs):
            return False
        if numeric or recurs:
            alike += 1
        elif 2 * len(set(column)) <= len(column):
            is_label = str(k + 1) == label
            unlike += 1 + len(row) if is_label else 1  # the label outweighs all the others
    return alike > unlike
