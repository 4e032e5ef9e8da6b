"""Read what a person or a sensor answers in a live test."""

import math
from bisect import bisect_right
from numbers import Integral, Real
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError, find, listing, suggestion, unknown, warn_of_data
from aht_gym.core.models.fitted import FittedModel
from aht_gym.core.models.model import Model
from aht_gym.core.models.probe_sets import ProbeSets
from aht_gym.core.models.usual_readings import in_words, is_unlike
from aht_gym.core.state import NOTHING
from aht_gym.files.numbers import is_number, parse_number, split_limit
from aht_gym.files.spellings import NO_NAME, codes_for, key_of
from aht_gym.files.text import clean

_REMOTE = 1e-9  # the probability of a reading so far out, under every hypothesis


class DoubtfulReading(InputError):
    """It may be a slip, and counts only once it is confirmed. Its argument says why."""

    def __str__(self) -> str:
        return f"{self.args[0]} If it is right, pass confirmed=True."


class Reader:
    """For one test. It remembers the readings, to notice one that comes again.

    Attributes:
        unseen, unlikely: How many doubtful categories and numbers were confirmed.
    """

    def __init__(self, model: Model) -> None:
        self._sets = model if isinstance(model, ProbeSets) else None
        self._model = self._sets.single if self._sets else model
        self.unseen = 0
        self.unlikely = 0
        self._readings: set[tuple[str, float]] = set()
        self._warned: set[str] = set()

    def read(self, outcome: object, experiment: int, confirmed: bool) -> int:
        """The outcome's index, or NOTHING for a category that a fitted model has never seen.

        A set of probes takes an answer for each: in a list, or as text with commas between.
        """
        sets = self._sets
        if sets is None:
            return self._read_one(outcome, experiment, confirmed)
        probes = sets.sets[experiment]
        names = sets.possible_outcomes(experiment)
        if isinstance(outcome, Integral) and len(probes) > 1:
            outcome = sets.outcomes[find("outcome", outcome, sets.outcomes)]
        if isinstance(outcome, str) and outcome in names:
            return sets.outcomes.index(outcome)
        if isinstance(outcome, str) and len(probes) > 1:
            outcome = outcome.split(";" if ";" in outcome else ",")
        parts = list(outcome) if isinstance(outcome, list | tuple | np.ndarray) else [outcome]
        if len(parts) != len(probes):
            raise InputError(
                f"{sets.experiments[experiment]!r} takes {len(probes)} outcome(s), in that order, "
                f"such as {names[0]!r}."
            )
        pairs = zip(parts, probes, strict=True)
        return sets.outcome_of([self._read_one(x, u, confirmed) for x, u in pairs])

    def _read_one(self, outcome: object, experiment: int, confirmed: bool) -> int:
        model = self._model
        possible = np.flatnonzero(model.possible[experiment]).tolist()
        names = model.possible_outcomes(experiment)
        edges = model.bins.get(model.experiments[experiment])
        if isinstance(outcome, bool | np.bool_):
            outcome = _name_of_truth_value(bool(outcome), names)
        elif isinstance(outcome, Integral) and edges is None:
            index = find("outcome", outcome, model.outcomes)
            if str(outcome) in model.outcomes and model.outcomes[index] != str(outcome):
                raise InputError(f"{outcome} could be an index or a name. Give the name, as text.")
            outcome = model.outcomes[index]
        reading: Any = outcome if isinstance(outcome, Real) else None
        if isinstance(outcome, str):
            text = clean(outcome)
            same = [x for x in names if x.casefold() == text.casefold()]
            if text in names or len(same) == 1:
                return model.outcomes.index(text if text in names else same[0])
            reading = parse_number(text)
            if edges and split_limit(text)[0]:
                return possible[_end_bin(text, edges)]
            if edges and reading is None and is_number(text):
                raise InputError(f"{text!r} is ambiguous. Use a decimal point, and no separators.")
        if key_of(clean(str(outcome))) in _missing_keys(model, model.experiments[experiment]):
            raise InputError(f"{outcome!r} stood for a missing reading in the data. Read again.")
        if edges is not None and reading is not None and math.isfinite(reading):
            self._check(float(reading), model.experiments[experiment], confirmed)
            return possible[bisect_right(edges, float(reading))]
        same = [x for x in names if reading is not None and parse_number(x) == reading]
        if len(same) == 1:
            return model.outcomes.index(same[0])
        if edges is None and isinstance(model, FittedModel) and _is_new_category(outcome, names):
            if not confirmed:
                raise DoubtfulReading(
                    f"{outcome!r} is unseen in the data of {model.experiments[experiment]!r}, "
                    f"which have {listing(names)}. It would take its step, and give no evidence."
                )
            self.unseen += 1
            return NOTHING
        error = unknown("outcome", outcome, names)
        raise InputError(f"{error} Or give the reading, a number.") if edges else error

    def _check(self, reading: float, name: str, confirmed: bool) -> None:
        quantised = self._model.quantised.get(name)
        distribution = quantised.rows[0] if quantised else None
        if distribution:
            low, high = distribution.frozen().support()
            if not low <= reading <= high or (distribution.discrete and reading % 1):
                kind = "whole numbers" if distribution.discrete else "readings"
                raise InputError(
                    f"{name!r} gives {kind} from {low:g} to {high:g}, not {reading:g}."
                )
        doubt = self._doubt_about(reading, name)
        if doubt and not confirmed:
            raise DoubtfulReading(f"{doubt} Is it in other units, or coded otherwise?")
        self.unlikely += bool(doubt)
        discrete = distribution and distribution.discrete
        if (name, reading) in self._readings and name not in self._warned and not discrete:
            self._warned.add(name)
            warn_of_data(
                f"The reading {reading:g} of {name!r} repeats an earlier one exactly. Was one "
                "measurement typed again, or is the sensor stuck? Each reading must be a fresh, "
                "independent one; if not, the test will be sure of itself and wrong."
            )
        self._readings.add((name, reading))

    def _doubt_about(self, reading: float, name: str) -> str | None:
        usual = self._model.usual_readings(name)
        if is_unlike(usual, reading):
            seen = in_words(usual)
            return f"The reading {reading:.12g} is unlike those of {name!r} in the data: {seen}."
        part = self._model.quantised.get(name)
        laws = (row.frozen() for row in part.rows) if part else ()
        if part and not any(
            min(x.cdf(reading), x.sf(np.nextafter(reading, -np.inf))) > _REMOTE for x in laws
        ):
            return f"The reading {reading:.12g} of {name!r} is far from what any hypothesis gives."
        return None


def says_unavailable(model: Model, experiment: str, answer: str) -> bool:
    """Whether it is a word for that, or the data's code for a missing reading; but no outcome."""
    words = {"?", "na", "n/a", "unavailable", "skip", *_missing_keys(model, experiment)}
    return key_of(answer) in words - set(map(key_of, model.possible_outcomes(experiment)))


def _missing_keys(model: Model, experiment: str) -> set[str]:
    """Of the codes that stood for no reading of this test in the data."""
    return {key_of(clean(x)) for x in codes_for(experiment, model.conventions.get("missing", ()))}


def _end_bin(text: str, edges: tuple[float, ...]) -> int:
    """Of a reading past a detection limit."""
    sign, rest = split_limit(text)
    limit = parse_number(rest)
    under = sign in "<≤"
    if limit is not None and (limit > edges[0] if under else limit < edges[-1]):
        raise InputError(f"{text!r} spans more than one of the model's bins. Give a reading.")
    return 0 if under else len(edges)


def _is_new_category(outcome: object, names: tuple[str, ...]) -> bool:
    """An empty answer is none, and nor is what looks like a slip of the finger."""
    text = clean(outcome).casefold() if isinstance(outcome, str) else ""
    return text not in NO_NAME and not suggestion(text, names, 0.85)


def _name_of_truth_value(value: bool, names: tuple[str, ...]) -> str:
    folded = {name.casefold() for name in names}
    pair = next((x for x in (("no", "yes"), ("0", "1")) if folded == set(x)), ("false", "true"))
    return pair[value]
