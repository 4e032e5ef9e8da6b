"""A model as a table of tests, each with its sensitivity and specificity."""

import re

import numpy as np

from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.checks.errors import InputError, listing, warn_of_data
from aht_gym.tables.probabilities import read_probabilities
from aht_gym.tables.table import Table

_RATES = {  # by the hypothesis, absent or present, and whether it is the probability of a positive
    (1, True): "sensitivity|sens|sensitivit[aä]t|sensibilit[eé]|tpr|true positive rate|recall"
    "|hit rate|detection rate|pd",
    (1, False): "fnr|false negative rate|false negatives?|miss rate",
    (0, True): "fpr|false positive rate|false positives?|false alarm rate|fall out|pfa"
    "|1 specificity",
    (0, False): "specificity|spec|spezifität|sp[eé]cificit[eé]|tnr|true negative rate",
}
_NO_RATES = "ppv|npv|precision|accuracy|auc|f1|(posi|nega)tive predictive value"


def _words(heading: str) -> str:
    return " ".join(
        re.findall(r"[^\W_]+", re.sub(r"\(.*\)|\[.*\]|percent|pct", "", heading.casefold()))
    )


def _rate(heading: str) -> tuple[int, bool] | None:
    words = {"se": "sens", "sp": "spec"}.get(_words(heading), _words(heading))
    return next((kind for kind, names in _RATES.items() if re.fullmatch(names, words)), None)


def is_rate(heading: str) -> bool:
    return _rate(heading) is not None or bool(re.fullmatch(_NO_RATES, _words(heading)))


def accuracy_shape(table: Table) -> dict | None:
    """The arguments of its `Model`; None if the table is not of this kind."""
    header, firsts = table.header, table.cells(0).texts[:100]
    across = sum(map(is_rate, header)) > 1
    if not across and sum(map(is_rate, firsts)) < 2:
        return None
    headings = header if across else firsts
    kinds = {k: kind for k, heading in enumerate(headings) if (kind := _rate(heading))}
    chosen = [next((k for k in kinds if kinds[k][0] == truth), -1) for truth in (0, 1)]
    if -1 in chosen:
        raise InputError(
            f"{table.place} gives {listing(filter(is_rate, headings))}, which do not settle the "
            "probabilities. Give each test's sensitivity and specificity."
        )
    percent = [bool(re.search("(?i)%|percent|pct", headings[k])) for k in chosen]
    if across:
        at = next((k for k in range(len(header)) if table.cells(k).share_of_numbers() < 0.5), None)
        names = None if at is None else table.cells(at).required_names()[0]
        rates = [
            read_probabilities(table.cells(k), x) for k, x in zip(chosen, percent, strict=True)
        ]
    else:
        at, names = None, header[1:]
        cells = [
            [table.cells(u).only(np.array([k])) for u in range(1, len(header))] for k in chosen
        ]
        rates = [
            np.concatenate([read_probabilities(cell, x) for cell in row])
            for row, x in zip(cells, percent, strict=True)
        ]
    if names is not None and len(names) < len(rates[0]):
        raise InputError(f"{table.place} has a duplicate test, among {listing(names)}.")
    if unused := [x for k, x in enumerate(headings) if k not in (*chosen, at)]:
        warn_of_data(f"{table.place}: {listing(unused)} is left out.")
    # The complement is rounded, so that 97% gives 0.03 and not 0.030000000000000027.
    positive = [x if kinds[k][1] else (1 - x).round(15) for k, x in zip(chosen, rates, strict=True)]
    return {
        "likelihoods": binary_likelihoods(np.transpose(positive)),
        "hypotheses": ["absent", "present"],
        "experiments": names,
        "outcomes": ["negative", "positive"],
    }
