"""A column read as counts, or as probabilities in the forms in which they are published."""

import math
import re
import shlex
from typing import NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.files.numbers import FULL_WIDTH, is_number, parse_number
from aht_gym.files.spellings import key_of
from aht_gym.files.table_options import TableOptions
from aht_gym.files.text import clean
from aht_gym.tables.reading.cells import Cells

_Z = 1.959964  # of a 95% interval
_ROUNDING = 0.0051  # of a probability that is stated beside its counts

_FIGURE = r"(?:\d+(?:[.,]\d+)?|\.\d+) ?%?"
_COUNTS = r"(?P<hits>\d+) ?(?:/|of|out of) ?(?P<trials>\d+)"
_INTERVAL = rf"(?:95 ?% ?CI[:,]? ?)?(?P<low>{_FIGURE}) ?(?:[-–—−,;]|to) ?(?P<high>{_FIGURE})"
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"(?P<value>{_FIGURE}) ?[(\[] ?{_INTERVAL} ?[)\]]",  # 0.85 (0.80-0.90)
        rf"(?P<value>{_FIGURE}) ?[(\[] ?{_COUNTS} ?[)\]]",  # 90% (27/30)
        rf"{_COUNTS}(?: ?[(\[] ?(?P<value>{_FIGURE}) ?[)\]])?",  # 27/30, or 27/30 (90%)
    )
]


class Estimates(NamedTuple):
    """Probabilities, each with the number of trials that it rests on.

    Attributes:
        values: As stated.
        trials: ∞ for a bare number, and 0 for a cell that is marked as unknown.
        hits: Of those trials, where a cell has counts; and else NaN.
    """

    values: np.ndarray
    trials: np.ndarray
    hits: np.ndarray


def holds_figure(text: str) -> bool:
    """Whether a clean cell is a number, alone or with more. A name such as H1N1 is not."""
    return bool(re.search(r"^[-+−<>≤≥~≈=(\[ ]*[.,]?\d|\d[.,]\d|\d ?%", text))


def read_counts(cells: Cells) -> np.ndarray:
    counts = cells.numbers(whole=True)
    cells.require((counts >= 0) & (counts % 1 == 0), "is not a count.")
    return counts


def read_probabilities(cells: Cells, percent: bool = False) -> np.ndarray:
    """Of bare numbers and percentages."""
    values = cells.numbers(mixed_percent=True)
    if percent:
        values = np.where([_has_sign(text) for text in cells.texts], values, values / 100)
    valid = (values >= 0) & (values <= 1)
    advice = " If all bare numbers are percentages, pass --percent, or add the % sign."
    may_be_percent = not valid.all() and 1 < values[valid.argmin()] <= 100
    cells.require(valid, f"is not a probability.{advice if may_be_percent else ''}")
    return values


def read_estimates(cells: Cells, options: TableOptions, percent: bool) -> Estimates:
    """If `percent`, a bare number is a percentage."""
    texts, places = cells.distinct
    trials = np.full(len(texts), math.inf)
    hits = np.full(len(texts), math.nan)
    marks = options.marks(percent)
    stated = {}  # the number to read in place of a text
    forms = {}
    plain = cells.plain_numbers is not None and not np.isnan(cells.plain_numbers).any()
    for k, text in enumerate(map(clean, texts) if marks or not plain else ()):
        if marks.get(key_of(text)) == "unknown":
            stated[texts[k]] = "50%"
            trials[k] = 0
        elif key_of(text) in marks:
            stated[texts[k]] = "0"
        elif not is_number(text):
            forms[k] = _form_of(cells, text)
            stated[texts[k]] = forms[k].get("value") or "0"
    values = read_probabilities(cells.replaced(stated) if stated else cells, percent)
    values = values[np.unique(places, return_index=True)[1]]
    for k, form in forms.items():
        try:
            if "hits" in form:
                hits[k], trials[k] = _counts(form, values[k])
                values[k] = hits[k] / trials[k]
            else:
                trials[k] = _trials_of_interval(form, values[k], percent)
        except InputError as error:
            raise InputError(f"{cells.quote(clean(texts[k]))} {error}") from None
    return Estimates(values[places], trials[places], hits[places])


def _has_sign(text: str) -> bool:
    return "%" in text.translate(FULL_WIDTH)


def _form_of(cells: Cells, cell: str) -> dict[str, str]:
    text = cell.translate(FULL_WIDTH)
    for form in _FORMS:
        if found := form.fullmatch(text):
            return {key: part.strip() for key, part in found.groupdict().items() if part}
    if not text:
        fault = "is not a probability. Fill it in, or pass --empty-means no, or unknown."
    elif holds_figure(text):
        fault = "is not a plain number. Write it as 90%, 0.85 (0.80-0.90), 90% (27/30) or 27/30."
    else:
        fault = (
            "is not a plain number. If it marks a value that is not known, pass --unknown "
            f"{shlex.quote(text[:60])}."
        )
        if text.casefold() == "v":
            fault += " In a table of percentages, pass --percent, and it is 50%."
    raise InputError(f"{cells.quote(cell)} {fault}")


def _counts(form: dict[str, str], value: float) -> tuple[float, float]:
    hits = float(form["hits"])
    trials = float(form["trials"])
    if not 0 < trials < 1e15 or hits > trials:
        raise InputError("is no count of successes among trials.")
    share = hits / trials
    if "value" in form and abs(share - value) > _ROUNDING and round(share, 1) != value:
        raise InputError(f"does not agree with itself: its counts give {share:.1%}.")
    return hits, trials


def _trials_of_interval(form: dict[str, str], value: float, percent: bool) -> float:
    """As many as give a Wilson interval of this width.

    Each end e of that interval lies z·√(e(1 − e)/n) from the estimate.
    """
    scaled = percent or _has_sign(form["value"]) or _has_sign(form["high"])
    ends = np.array([parse_number(form[x].rstrip("% ")) for x in ("low", "high")], float)
    low, high = ends / 100 if scaled else ends
    if not (0 <= low < high <= 1 and low - 1e-12 <= value <= high + 1e-12):
        raise InputError("is no probability with an interval around it.")
    spread = math.sqrt(low * (1 - low)) + math.sqrt(high * (1 - high))
    return max((_Z * spread / (high - low)) ** 2, 1.0)
