"""The observation model: an immutable, validated value."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aht_gym import limits
from aht_gym.errors import InputError, find, listing, number_between


class Model:
    """How likely each outcome is, for each hypothesis and experiment.

    Args:
        likelihoods: p_i^u(y), of shape [M, U, Y]. Rows that miss 1 by no more than rounding to
            two decimals could explain are renormalised.
        prior: ρ₁, of shape [M] or as a mapping from hypothesis names. Uniform by default.
        hypotheses, experiments, outcomes: Names. By default, the indices as text.
        bins: For experiments that give a number, the rising edges between their outcomes, by
            experiment name. A reading equal to an edge belongs to the outcome above it.
        smoothing: Added to each probability of every outcome that an experiment can give, before
            renormalising. Use it when an outcome is impossible under only some hypotheses.
    """

    likelihoods: np.ndarray
    prior: np.ndarray
    hypotheses: tuple[str, ...]
    experiments: tuple[str, ...]
    outcomes: tuple[str, ...]
    _bins: dict[str, tuple[float, ...]]

    def __init__(
        self,
        likelihoods: ArrayLike,
        prior: ArrayLike | Mapping[str, float] | None = None,
        *,
        hypotheses: Sequence[str] | None = None,
        experiments: Sequence[str] | None = None,
        outcomes: Sequence[str] | None = None,
        bins: Mapping[str, Sequence[float]] | None = None,
        smoothing: float = 0.0,
    ) -> None:
        table = _as_table(likelihoods)
        fields = vars(self)
        fields["hypotheses"] = _names("hypothesis", hypotheses, table.shape[0])
        fields["experiments"] = _names("experiment", experiments, table.shape[1])
        fields["outcomes"] = _names("outcome", outcomes, table.shape[2])
        fields["likelihoods"] = _frozen(self._checked_likelihoods(table, smoothing))
        fields["prior"] = _frozen(self._checked_prior(prior))
        fields["_bins"] = dict(self._checked_bins(*item) for item in (bins or {}).items())

    @property
    def shape(self) -> tuple[int, int, int]:
        """(M, U, Y)."""
        return len(self.hypotheses), len(self.experiments), len(self.outcomes)

    @property
    def bins(self) -> dict[str, tuple[float, ...]]:
        """The edges between the outcomes of each numeric experiment."""
        return dict(self._bins)

    def possible_outcomes(self, experiment: int | str) -> tuple[str, ...]:
        """The names of the outcomes that an experiment can give."""
        chances = self.likelihoods[0, find("experiment", experiment, self.experiments)]
        return tuple(self.outcomes[y] for y in np.flatnonzero(chances))

    @cached_property
    def log_likelihoods(self) -> np.ndarray:
        """log p_i^u(y), [M, U, Y]; 0 where an experiment never gives the outcome."""
        return _frozen(np.log(np.where(self.likelihoods > 0, self.likelihoods, 1.0)))

    @cached_property
    def llr_bound(self) -> float:
        """B, the largest log-likelihood ratio between any two hypotheses."""
        return float(np.ptp(self.log_likelihoods, axis=0).max())

    @cached_property
    def _fingerprint(self) -> bytes:
        names = repr((self.hypotheses, self.experiments, self.outcomes, sorted(self._bins.items())))
        numbers = self.likelihoods.tobytes() + self.prior.tobytes()
        return hashlib.sha256(names.encode() + numbers).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Model is immutable: make a new one.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = _frozen(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        return "Model({} hypotheses, {} experiments, {} outcomes)".format(*self.shape)

    def _place(self, hypothesis: int, experiment: int, outcome: int | None = None) -> str:
        row = (
            f"experiment {self.experiments[experiment]!r} "
            f"under hypothesis {self.hypotheses[hypothesis]!r}"
        )
        return row if outcome is None else f"outcome {self.outcomes[outcome]!r} of {row}"

    def _checked_likelihoods(self, table: np.ndarray, smoothing: float) -> np.ndarray:
        for fault, bad in (("is not finite", ~np.isfinite(table)), ("is negative", table < 0)):
            if bad.any():
                cell = tuple(np.argwhere(bad)[0])
                value = "NaN" if np.isnan(table[cell]) else table[cell]
                raise InputError(f"The probability of {self._place(*cell)} {fault}: {value}.")
        if (off := _misses_one(table)).any():
            row = tuple(np.argwhere(off)[0])
            raise InputError(
                f"The probabilities of {self._place(*row)} sum to {table[row].sum():.6g}, not 1."
            )
        possible = (table > 0).any(axis=0)
        if smoothing != 0:
            table = table + number_between("smoothing", smoothing, 0, 1) * possible
        if (lopsided := (table == 0) & possible).any():
            raise InputError(
                f"The probability of {self._place(*np.argwhere(lopsided)[0])} is 0, though another "
                "hypothesis allows that outcome, so one reading would be infinite evidence. Give "
                "it a small probability, or smooth the model: smoothing=1e-6 in Python, "
                "--smoothing 1e-6 on the command line."
            )
        return _normalised(table)

    def _checked_prior(self, prior: Any) -> np.ndarray:
        count = len(self.hypotheses)
        if prior is None:
            return np.full(count, 1 / count)
        if isinstance(prior, Mapping):
            given = {find("hypothesis in the prior", k, self.hypotheses): prior[k] for k in prior}
            if len(given) < len(prior):
                raise InputError(f"The prior names a hypothesis twice, among {listing(prior)}.")
            if missing := [name for k, name in enumerate(self.hypotheses) if k not in given]:
                raise InputError(f"The prior leaves out {listing(missing)}.")
            prior = [given[k] for k in range(count)]
        values = _as_floats("The prior", prior)
        if values.shape != (count,):
            raise InputError(f"The prior needs {count} numbers, but has shape {values.shape}.")
        for name, value in zip(self.hypotheses, values, strict=True):
            if not 0 < value < np.inf:
                raise InputError(f"The prior of {name!r} must be above 0, not {value}.")
        if _misses_one(values):
            raise InputError(f"The prior sums to {values.sum():.6g}, not 1.")
        return _normalised(values)

    def _checked_bins(self, name: str, edges: Sequence[float]) -> tuple[str, tuple[float, ...]]:
        experiment = find("experiment in bins", name, self.experiments)
        values = _as_floats(f"The bin edges of {name!r}", edges)
        if values.ndim != 1 or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
            raise InputError(f"The bin edges of {name!r} must be a rising list of finite numbers.")
        possible = self.possible_outcomes(experiment)
        if any(re.fullmatch(r"[-+]?[\d.,]+%?", outcome) for outcome in possible):
            raise InputError(
                f"Experiment {name!r} has bins, so its outcomes need names that cannot be taken "
                f"for readings, such as 'low' and 'high', not {listing(possible)}."
            )
        outcomes = len(possible)
        if len(values) + 1 != outcomes:
            raise InputError(
                f"Experiment {name!r} has {outcomes} possible outcomes, so it needs "
                f"{outcomes - 1} bin edges, not {len(values)}."
            )
        return self.experiments[experiment], tuple(values.tolist())


def _as_floats(what: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what}: the rows are ragged; all must have the same length.") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must hold numbers only.")
    if array.ndim == 3:
        limits.check_model_size(*array.shape)
    return np.array(array, dtype=np.float64, order="C")


def _as_table(likelihoods: Any) -> np.ndarray:
    table = _as_floats("The likelihoods", likelihoods)
    if table.ndim != 3:
        raise InputError(
            f"The likelihoods need the shape [hypotheses, experiments, outcomes], "
            f"not {table.shape}."
        )
    if table.shape[0] < 2 or table.shape[1] < 1 or table.shape[2] < 2:
        raise InputError(
            "A model needs at least 2 hypotheses, 1 experiment and 2 outcomes; "
            "this one has {}, {} and {}.".format(*table.shape)
        )
    return table


def _misses_one(rows: np.ndarray) -> np.ndarray:
    """Whether each row's sum is further from 1 than rounding to two decimals explains."""
    slack = np.minimum(0.005 * np.count_nonzero(rows, axis=-1), 0.025) - 1e-9
    return ~(np.abs(rows.sum(axis=-1) - 1) < slack)


def _normalised(rows: np.ndarray) -> np.ndarray:
    """Rows that already sum to 1 keep their bits, so a saved model reloads as the same value."""
    sums = rows.sum(axis=-1, keepdims=True)
    return rows / np.where(np.abs(sums - 1) < 1e-13, 1.0, sums)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def _names(what: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(map(str, range(count)))
    if isinstance(given, str) or len(given) != count:
        raise InputError(f"The model needs {count} {what} names, not {given!r}.")
    names = tuple(unicodedata.normalize("NFC", str(name)).strip() for name in given)
    for name in names:
        if not 0 < len(name) <= limits.NAME_LENGTH:
            raise InputError(
                f"Each {what} name needs 1 to {limits.NAME_LENGTH} characters: {name[:40]!r}."
            )
        if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
            raise InputError(f"The {what} name {name!r} holds a control character.")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"Duplicate {what} name {listing(repeated)}.")
    return names
