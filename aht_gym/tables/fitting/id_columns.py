"""Tell a column that keeps the books, such as a sample number or a date, from a measurement."""

import re

import numpy as np

_THINGS = (
    "sample|specimen|serial|patient|subject|case|record|row|run|lot|batch|order|customer|user"
    "|passenger|unit|item|ticket|obs|observation|trial|participant|s"
)
_NAME = re.compile(
    r"|#|no|nr|index|row|rownames?|unnamed \d+|index level \d+|(.* )?(id|uid|uuid|guid|udi)|id .*"
    rf"|({_THINGS})( code)? ?(id|no|nr|num|number|code|#)|sample|serial"
    r"|(.* )?(date|datetime|timestamp|time stamp)|date .*|year|month|day|notes?|comments?|remarks?"
)
_SUBJECT = re.compile(
    r"(.* )?(id|uid|uuid|guid|mrn)|id .*"
    r"|(sample|specimen|case|record|serial)( code)? ?(id|no|nr|num|number|code|#)"
    r"|(patient|subject|participant|person|customer|user|animal|machine|device|unit)"
    r" ?(id|no|nr|num|number|code|name|#)?"
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(?i)(\d{{1,4}}([-/.])\d{{1,2}}\2(\d{{4}}|\d{{1,2}})"
    rf"|(\d{{1,2}}[- ])?{_MONTH}[- ](\d{{1,2}},? )?\d{{2,4}}"
    r"|(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?|(19|20)\d\d-(0[1-9]|1[0-2])"
    r"|\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?)([ t]\d.*)?"
)


def names_a_subject(name: str) -> bool:
    """Whether such a column says whose row it is."""
    return bool(_SUBJECT.fullmatch(_words(name)))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def by_name(name: str) -> str | None:
    """Why this is no measurement, if its name says so."""
    return "its name says that it is no measurement" if _NAME.fullmatch(_words(name)) else None


def by_texts(sample: list[str]) -> str | None:
    dates = sum(bool(_DATE.fullmatch(text)) for text in sample)
    return "it holds dates or times" if dates > 0.9 * len(sample) else None


def by_numbers(name: str, values: np.ndarray) -> str | None:
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(values) < 6:
        return None
    if (steps == 1).all() or (len(values) > 11 and np.ptp(steps) < 1e-6 * abs(steps[0])):
        return "it numbers the rows"
    rising = (steps > 0).all() or (steps < 0).all()
    if len(values) > 11 and (steps >= 0).all() and steps.any() and re.search(r"(?i)\btime\b", name):
        return "it is a clock: it never falls"
    if len(values) > 11 and not (values[:1000] % 1).any():
        if rising:
            return "it seems to number the samples: whole numbers, in order, and none twice"
        if any(1e9 * unit < values.min() < values.max() < 2.2e9 * unit for unit in (1, 1e3, 1e9)):
            return "it seems to hold Unix times"
        if len(values) > 19 and np.ptp(values) == len(values) - 1 == len(np.unique(values)) - 1:
            return "it numbers the rows"
    return None
