"""An identification key: a table whose cells say in words what each test shows."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, listing
from aht_gym.core.models.model import Model
from aht_gym.files.spellings import ERRORS, NO_NAME, key_of
from aht_gym.files.text import clean
from aht_gym.tables.layouts.grids import Grid
from aht_gym.tables.layouts.headings import words
from aht_gym.tables.layouts.side_columns import doubt, flag
from aht_gym.tables.reading.cells import SODIUM, identities, refuse_case_pairs
from aht_gym.tables.reading.probabilities import holds_figure

_ANY = NO_NAME | {"variable", "varies", "unknown", "either", "any", "n.d", "nd", "+/-", "-/+", "±"}
_ANY_AMONG_SIGNS = {"v", "d"}  # for "variable" and "differs", in a column of + and −
_NO_OF = {"+": "-", "y": "n", "yes": "no", "true": "false", "1": "0"}
_NO_OF |= {"pos": "neg", "positive": "negative", "present": "absent"}
_CROSSES = "×✕✗✘"  # no beside a tick, and yes beside an empty cell
_NO_OF |= dict.fromkeys(f"x✓✔*•{_CROSSES}", "no")
_ANSWERS = {*_NO_OF, *_NO_OF.values()}
_MEANINGS = {mark: "yes" for mark in _NO_OF if mark != "x"}  # an x may be either, or a letter
_MEANINGS |= dict.fromkeys([*_NO_OF.values(), *_CROSSES], "no")
_LIST = r"(?i),? or (?!(?:more|less|fewer)\b)|; ?|, |(?<!\d),|,(?!\d)"
_NUMBER = r"(?:\d|(?:zero|one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve)\b)"
_BOUND = re.compile(rf"(?i){_NUMBER}[^,;]* or (?!{_NUMBER})\w+")  # as "two or over" is
_DASHES = str.maketrans("−–—", "---")
_FEWEST_NAMED = 4  # hypotheses or tests, before a word for each is more than chance


def is_key(grid: Grid) -> bool:
    """At least half of its tests are in words alone."""
    if grid.options.layout:
        return True
    if all(grid.cells(k).plain_numbers is not None for k in grid.columns):
        return False
    worded = [not any(map(holds_figure, set(cells))) for cells in grid.texts]
    return 2 * sum(worded) >= len(worded)


def read_key(grid: Grid) -> Model:
    """A key is about one specimen, so each test can be done once."""
    _refuse_descriptions(grid)
    allowed = [_allowed(grid, u, name) for u, name in enumerate(grid.tests.values())]
    likelihoods, outcomes = _table_of(allowed)
    return grid.model(likelihoods, outcomes=outcomes, smoothing=grid.options.smoothing, max_uses=1)


def _refuse_descriptions(grid: Grid) -> None:
    """A column that describes the tests, by their group or their type, is no hypothesis.

    It shares no word with the others, which do share theirs.
    """
    lines = [[x for x in map(key_of, cells) if x not in _ANY] for cells in grid.texts.T]
    vocabularies = [{x for cell in line for x in re.split(r" or |[,;/] ?", cell)} for line in lines]
    users = Counter(word for own in vocabularies for word in own)
    shared = {word for word in users if users[word] > 1}
    telling = len(grid.tests) >= _FEWEST_NAMED or any(len(set(x)) < len(x) for x in lines)
    named = zip(grid.hypotheses.values(), vocabularies, strict=True)
    foreign = [name for name, own in named if not own & shared and not own <= _ANSWERS]
    doubted = [name for name in foreign if telling and shared and not grid.options.keeps(name)]
    if doubted:
        raise InputError(
            f"{listing(doubted)} seems to describe the tests, and not to be a hypothesis. Pass "
            f"{' '.join(flag('ignore', x) for x in doubted)}; or for one that is, --keep."
        )


def _allowed(grid: Grid, test: int, name: str) -> list[list[str]]:
    """For each hypothesis, the outcomes that its cell allows."""
    options = grid.options
    cells = [cell.translate(_DASHES) for cell in grid.texts[test]]
    vague = _ANY | {key_of(clean(mark).translate(_DASHES)) for mark in options.unknown}
    vague -= {"na"} if SODIUM in cells else set()
    if "+" in cells or set(map(key_of, cells)) - vague - _ANY_AMONG_SIGNS == {"-"}:
        vague |= _ANY_AMONG_SIGNS
    kept = options.keeps(name)
    uses = Counter(key_of(x.strip()) for cell in set(cells) for x in re.split(f"{_LIST}|/", cell))
    choices = [[] if key_of(cell) in vague else _alternatives(cell, uses, kept) for cell in cells]
    keys = identities(word for own in choices for word in own)
    outcomes = {keys[word]: word for own in choices[::-1] for word in own}
    if not outcomes:
        raise InputError(f"The test {name!r} has no outcome at all. Pass {flag('ignore', name)}.")
    if not kept:
        places = {word: i for i, own in enumerate(choices) for word in own}
        refuse_case_pairs(outcomes.values(), name, lambda x: grid.at(test, places[x]), _meaning)
        if not options.layout:
            _refuse_doubtful_cells(grid, test, name, choices)
        _refuse_names(grid, test, name, choices)
    marks = [word.casefold() for word in outcomes.values()]
    if "" in cells and options.empty_means == "no":
        no = next((_NO_OF[mark] for mark in marks if mark in _NO_OF), "no")
        no = dict(zip(marks, outcomes.values(), strict=True)).get(no, no)
        choices = [own if cell else [no] for own, cell in zip(choices, cells, strict=True)]
        outcomes.setdefault(keys.get(no, no), no)
    elif "" in cells and not options.empty_means and set(marks) <= set(_NO_OF):
        raise InputError(
            f"The test {name!r} has only the mark {listing(outcomes.values())} and empty cells. "
            "Pass --empty-means no; or if an empty cell allows anything, --empty-means unknown."
        )
    return [own or list(outcomes.values()) for own in choices]


def _meaning(word: str) -> str:
    return _MEANINGS.get(key_of(word), key_of(word))


def _alternatives(cell: str, uses: Counter[str], kept: bool) -> list[str]:
    """Both in "red or blue". If slashed, a bound or kept, only if another cell has a part."""
    slashed = [part.strip() for part in cell.split("/")]
    listed = [part.strip() for part in re.split(_LIST, cell) if part.strip()] or [cell]
    for parts in (slashed, listed):
        if len(parts) > 1 and all(parts) and any(uses[key_of(part)] > 1 for part in parts):
            return parts
    return [cell] if kept or _BOUND.fullmatch(cell) else listed


def _refuse_doubtful_cells(grid: Grid, test: int, name: str, choices: list[list[str]]) -> None:
    """Figures, unless the test only counts a few parts; and a stray mark among yes and no."""
    cells = grid.texts[test]
    seen = {word.casefold() for own in choices for word in own}
    counts_parts = all(re.fullmatch(r"\d", word) for word in seen)
    answers = set() if _are_letters(grid, seen) else seen & _ANSWERS - set(_CROSSES)
    for i, (cell, own) in enumerate(zip(cells, choices, strict=True)):
        fault = None
        odd = [word for word in own if word.casefold() not in _ANSWERS]
        if cell.casefold() in ERRORS:
            fault = "is a failed formula."
        elif counts_parts:
            continue
        elif odd and not holds_figure(cell) and (len(answers) > 1 or (answers and len(cell) < 3)):
            fault = (
                f"is neither yes nor no. If it is an outcome, pass {flag('keep', name)} or "
                f"--layout key. If it marks one that is not known, pass {flag('unknown', cell)}."
            )
        elif any(holds_figure(word) or re.search(r"\. ?\d", word) for word in own):
            fault = (
                f"holds a number, in a table of words. If {name!r} is no test, pass "
                f"{flag('ignore', name)} or {flag('prior-column', name)}. If its cells name sure "
                f"outcomes, pass {flag('keep', name)}, or for every test --layout key."
            )
        if fault:
            raise InputError(f"{grid.at(test, i)}: {cell[:60]!r} {fault}")


def _are_letters(grid: Grid, seen: set[str]) -> bool:
    """As B, K and N are. A pair, such as N and U, is judged by the marks in the rest of the key."""
    marks = seen if len(seen) > 2 else grid.marks
    answering = {"y", "n"} <= marks or {"x", ""} <= marks or ("-" in seen and "+" in marks)
    return not answering and all(len(word) == 1 and word.isalpha() for word in seen - {"-"})


def _refuse_names(grid: Grid, test: int, name: str, choices: Sequence[Sequence[str]]) -> None:
    """Among two or three hypotheses, an ordinary test often has another word for each.

    There it takes a further sign of names: the heading says so, or no other test has capitals.
    """
    distinct = {tuple(map(key_of, own)) for own in choices if own}
    every = [key for own in distinct for key in own]
    unique = len(distinct) == len(choices) and len(set(every)) == len(every)
    if unique and len(choices) < _FEWEST_NAMED:
        capitals = [all(x[:1].isupper() and not x.isupper() for x in own) for own in grid.texts]
        unique = len(choices) > 2 and capitals[test] and sum(capitals) == 1 < len(capitals)
    if unique or ("name" in words(name).split() and 2 * len(distinct) > len(choices)):
        other = flag("ignore", grid.table.heading(grid.names_at))
        instead = f" To name them by it, pass {other}." if grid.by_rows else ""
        reason = f"{name!r} has another word for each hypothesis, as names have.{instead}"
        doubt(name, grid.options, reason)


def _table_of(allowed: list[list[list[str]]]) -> tuple[np.ndarray, list[str]]:
    """The likelihoods [M, U, Y] and the outcomes' names, each spelled as it first appears."""
    spellings: dict[str, str] = {}
    named = []
    for test in allowed:
        keys = identities(word for own in test for word in own)
        named.append([[spellings.setdefault(keys[x], x) for x in own] for own in test])
    places = {word: y for y, word in enumerate(dict.fromkeys(spellings.values()))}
    limits.check_model_size(len(allowed[0]), len(allowed), len(places))
    table = np.zeros((len(allowed[0]), len(allowed), len(places)))
    for u, test in enumerate(named):
        for i, own in enumerate(test):
            table[i, u, [places[word] for word in own]] = 1
    return table / table.sum(axis=2, keepdims=True), list(places)
