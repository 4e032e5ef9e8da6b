"""The observation model: an immutable, validated value."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, by_name, find, listing, number_between, warn_of_data
from aht_gym._utils.immutable import Immutable
from aht_gym.core.models.distributions import is_distribution, read_distribution
from aht_gym.core.models.structure import UNLIMITED, Classes, MaxUses, class_members, use_limits
from aht_gym.core.models.usual_readings import UsualReadings

if TYPE_CHECKING:
    from aht_gym.core.models.quantising import Quantised

RULED_OUT = -1e30
"""Stands for log 0. It absorbs any finite evidence, its exponential is 0, and it gives no NaN."""
INFINITE = -RULED_OUT / 10
"""A logarithm, or a log-odds, that is further from 0 than this stands for an infinite one."""


class Model(Immutable):
    """How likely each outcome is, for each hypothesis and experiment.

    Args:
        likelihoods: p_i^u(y), of shape [M, U, Y]. Rows that miss 1 by no more than rounding to
            two decimals could explain are renormalised. An experiment's rows may be frozen SciPy
            distributions instead; its readings are then cut into bins. A 0 is exact: that outcome
            rules the hypothesis out.
        prior: ρ₁, of shape [M] or as a mapping from hypothesis names. Uniform by default.
        hypotheses, experiments, outcomes: Names. By default, the indices as text.
        bins: For experiments that give a number, the rising edges between their outcomes, by
            experiment name. A reading equal to an edge belongs to the outcome above it.
        smoothing: Added to each probability of every outcome that an experiment can give, before
            renormalising. Use it if a 0 in the table only means "never seen".
        classes: Each class's name, and its list of hypotheses. A decision then names a class, and
            the hypotheses of one class need not be distinguishable.
        max_uses: How often an experiment may be done in one episode: one number for all, or one
            for each by name. By default there is no limit.
    """

    likelihoods: np.ndarray
    prior: np.ndarray
    hypotheses: tuple[str, ...]
    experiments: tuple[str, ...]
    outcomes: tuple[str, ...]
    _bins: dict[str, tuple[float, ...]]
    _quantised: tuple["Quantised | None", ...] = ()
    _classes: tuple[tuple[str, tuple[int, ...]], ...] = ()
    _trusted: "Model | None" = None
    max_uses: tuple[int | None, ...] | None = None
    concentration: np.ndarray | None = None  # see `FittedModel`
    conventions: Mapping[str, list[str]] = {}  # likewise
    cross_validation: Mapping[str, Any] | None = None  # see `fit`
    readings: Mapping[str, UsualReadings] = {}  # by experiment, of a model of lots

    def __init__(
        self,
        likelihoods: ArrayLike | Sequence[Sequence[object]],
        prior: ArrayLike | Mapping[str, float] | None = None,
        *,
        hypotheses: Sequence[str] | None = None,
        experiments: Sequence[str] | None = None,
        outcomes: Sequence[str] | None = None,
        bins: Mapping[str, Sequence[float]] | None = None,
        smoothing: float = 0.0,
        classes: Classes | None = None,
        max_uses: MaxUses | None = None,
    ) -> None:
        if _has_distributions(likelihoods):
            likelihoods, outcomes, bins = self._quantise(likelihoods, experiments, outcomes, bins)
        table = _as_table(likelihoods)
        self.hypotheses = _names("hypothesis", hypotheses, table.shape[0])
        self.experiments = _names("experiment", experiments, table.shape[1])
        self.outcomes = _names("outcome", outcomes, table.shape[2])
        self.likelihoods = read_only(self._checked_likelihoods(table, smoothing))
        self.prior = read_only(self._checked_prior(prior))
        self._bins = dict(self._checked_bins(*item) for item in (bins or {}).items())
        if classes is not None:
            self._classes = self._checked_classes(classes)
        if max_uses is not None:
            self.max_uses = use_limits(max_uses, self.experiments)
        self._freeze()

    def replace(self, *, classes: Classes | None = None, max_uses: MaxUses | None = None) -> Self:
        """The same model with these classes, or these limits, in place of its own.

        Args:
            classes, max_uses: As in `Model`. None keeps the model's own.

        Returns:
            The new model.
        """
        return self._with(
            _classes=self._classes if classes is None else self._checked_classes(classes),
            max_uses=self.max_uses if max_uses is None else use_limits(max_uses, self.experiments),
            _trusted=self._trusted and self._trusted.replace(classes=classes, max_uses=max_uses),
        )

    def merged(self) -> Self:
        """With each class as one hypothesis. It is for classes whose members are alike."""
        firsts = self._first_members
        return self._with(
            hypotheses=self.labels,
            prior=self.class_prior,
            likelihoods=read_only(self.likelihoods[firsts]),
            _quantised=tuple(part and part.under(firsts) for part in self._quantised),
            _classes=(),
        )

    @property
    def _first_members(self) -> np.ndarray:
        """[K]: the first hypothesis of each class."""
        return np.unique(self.class_of, return_index=True)[1]

    def with_table(self, likelihoods: np.ndarray) -> "Model":
        """A plain model with these probabilities, and this one's names, prior and structure.

        Args:
            likelihoods: As in `Model`, and of this model's shape.

        Returns:
            The new model.
        """
        kept = ("hypotheses", "experiments", "outcomes", "bins", "classes", "max_uses")
        return Model(likelihoods, self.prior, **{key: getattr(self, key) for key in kept})

    def annotated(
        self,
        conventions: Mapping[str, Sequence[str]],
        cross_validation: Mapping[str, Any] | None = None,
        readings: Mapping[str, UsualReadings] | None = None,
    ) -> Self:
        """The same model, with what is known of its data."""
        given = {key: list(x) for key, x in conventions.items() if x}
        return self._with(
            conventions=given, cross_validation=cross_validation, readings=readings or {}
        )

    def usual_readings(self, experiment: str) -> UsualReadings:
        """Empty where the model has no record of them."""
        of_subjects = (self.cross_validation or {}).get("readings", {})
        return (self.readings or of_subjects).get(experiment, {})

    @property
    def single_use(self) -> bool:
        """Whether every experiment can be done only once, so that a row of data is one episode."""
        return self.total_uses == self.shape[1]

    @property
    def classes(self) -> dict[str, list[str]] | None:
        """Each class's hypotheses, or None if each hypothesis is declared by itself."""
        names = self.hypotheses
        return {name: [names[i] for i in members] for name, members in self._classes} or None

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The K names that a decision can give: the classes, or else the hypotheses."""
        return tuple(name for name, _ in self._classes) or self.hypotheses

    @cached_property
    def class_of(self) -> np.ndarray:
        """[M]: the index in `labels` of each hypothesis's class."""
        owners = np.arange(self.shape[0])
        for k, (_, members) in enumerate(self._classes):
            owners[list(members)] = k
        return read_only(owners)

    @cached_property
    def class_prior(self) -> np.ndarray:
        """[K]: the prior of each of `labels`."""
        return read_only(np.bincount(self.class_of, self.prior))

    @cached_property
    def prior_within_class(self) -> np.ndarray:
        """[K, M]: the prior, given the class."""
        members = self.class_of == np.arange(len(self.labels))[:, None]
        return read_only(members * self.prior / self.class_prior[:, None])

    @cached_property
    def use_limits(self) -> np.ndarray:
        """[U]: `max_uses` as an array, in which a very large number stands for no limit."""
        given = self.max_uses or [None] * self.shape[1]
        return read_only(np.array([most or UNLIMITED for most in given], np.int32))

    @property
    def total_uses(self) -> int:
        """How many readings the limits allow in one episode."""
        return int(self.use_limits.sum(dtype=np.int64))

    @cached_property
    def has_classes(self) -> bool:
        return bool(self._classes)

    @property
    def fitted(self) -> bool:
        """Whether the table is an estimate, whose uncertainty the model keeps."""
        return self.concentration is not None

    @property
    def trusted(self) -> "Model":
        """The model that takes `likelihoods` for the truth: itself, unless it was fitted."""
        return self._trusted or self

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """(M, U, Y)."""
        return len(self.hypotheses), len(self.experiments), len(self.outcomes)

    @property
    def bins(self) -> dict[str, tuple[float, ...]]:
        """The edges between the outcomes of each numeric experiment."""
        return dict(self._bins)

    @property
    def quantised(self) -> dict[str, "Quantised"]:
        """The experiments that were given as distributions, and what their bins keep."""
        return {name: x for name, x in zip(self.experiments, self._quantised, strict=False) if x}

    @property
    def mean(self) -> "Model":
        """The table that strategies plan by: itself, unless it was fitted."""
        return self.trusted

    def same_but_for_bins(self, other: "Model") -> bool:
        """Whether both have the same probabilities, or the same distributions before binning."""
        if self.shape[:2] != other.shape[:2] or not np.allclose(self.prior, other.prior, 1e-9, 0):
            return False
        width = min(self.shape[2], other.shape[2])
        for u, ours, theirs in zip_longest(range(self.shape[1]), self._quantised, other._quantised):
            if ours and theirs:
                same = ours.rows == theirs.rows
            else:
                our_table = self.likelihoods[:, u, :width]
                their_table = other.likelihoods[:, u, :width]
                same = np.allclose(our_table, their_table, rtol=1e-9, atol=0)
            if not same:
                return False
        return True

    def possible_outcomes(self, experiment: int | str) -> tuple[str, ...]:
        """The names of the outcomes that an experiment can give.

        Args:
            experiment: Its name or index.

        Returns:
            Those names, in the model's order.
        """
        possible = self.possible[find("experiment", experiment, self.experiments)]
        return tuple(self.outcomes[y] for y in np.flatnonzero(possible))

    @cached_property
    def possible(self) -> np.ndarray:
        """[U, Y]: whether each experiment can give each outcome, under any hypothesis."""
        return read_only(self.likelihoods.max(axis=0) > 0)

    @cached_property
    def has_zeros(self) -> bool:
        """Whether some outcome rules a hypothesis out."""
        return bool(((self.likelihoods == 0) & self.possible).any())

    @cached_property
    def deterministic(self) -> bool:
        """Whether every outcome is sure, given the hypothesis."""
        return bool((np.count_nonzero(self.likelihoods, axis=2) == 1).all())

    @cached_property
    def log_likelihoods(self) -> np.ndarray:
        """log p_i^u(y), [M, U, Y].

        It is −1e30 where the outcome rules the hypothesis out, and 0 where the experiment never
        gives the outcome.
        """
        logs = np.log(np.where(self.likelihoods > 0, self.likelihoods, 1.0))
        return read_only(np.where((self.likelihoods == 0) & self.possible, RULED_OUT, logs))

    @cached_property
    def llr_bound(self) -> float:
        """B: no reading, at any point of an episode, has a greater finite log-likelihood ratio."""
        logs = self.log_likelihoods
        of_totals = 0.0
        if (weights := self.concentration) is not None:
            logs = np.log(weights, out=np.full_like(weights, RULED_OUT), where=weights > 0)
            of_totals = np.ptp(np.log(weights.sum(axis=2)), axis=0).max()
        return float(np.where(logs > -INFINITE, logs.max(axis=0) - logs, 0.0).max() + of_totals)

    @cached_property
    def _fingerprint(self) -> bytes:
        names = repr((self.hypotheses, self.experiments, self.outcomes, sorted(self._bins.items())))
        if self._classes or self.max_uses:
            names += repr((self._classes, self.max_uses))
        numbers = self.likelihoods.tobytes() + self.prior.tobytes()
        return hashlib.sha256(names.encode() + numbers).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Pickling and deep copies make arrays writable again."""
        for name, value in state.items():
            if name != "_frozen":
                setattr(self, name, read_only(value) if isinstance(value, np.ndarray) else value)
        self._freeze()

    def __repr__(self) -> str:
        name = type(self).__name__ if self.fitted else "Model"
        return "{}({} hypotheses, {} experiments, {} outcomes)".format(name, *self.shape)

    def _quantise(self, rows: Any, experiments: Any, outcomes: Any, bins: Any) -> tuple[Any, ...]:
        """The table, the outcomes and the bins, with the bins' names after those given."""
        if len({len(row) for row in rows}) > 1:
            raise InputError("The likelihoods: every hypothesis needs a row for each experiment.")
        names = _names("experiment", experiments, len(rows[0]))
        found = []
        bins = {names[find("experiment in bins", key, names)]: bins[key] for key in bins or {}}
        for name, column in zip(names, zip(*rows, strict=True), strict=True):
            part = _quantise_column(name, column, bins.get(name))
            found.append(part)
            bins |= {name: part.edges} if part else {}
        listed = [u for u, part in enumerate(found) if part is None]
        plain = _as_floats("The likelihoods", [[row[u] for u in listed] for row in rows])
        named = _names("outcome", outcomes, plain.shape[2]) if listed else ()
        count = max(len(part.readings) for part in found if part)
        limits.check_model_size(len(rows), len(names), len(named) + count)
        table = np.zeros((len(rows), len(names), len(named) + count))
        for u, part in enumerate(found):
            if part:
                table[:, u, len(named) :][:, : len(part.readings)] = part.probabilities
            else:
                table[:, u, : len(named)] = plain[:, listed.index(u)]
        self._quantised = tuple(found)
        return table, [*named, *(f"level {k + 1}" for k in range(count))], bins

    def _place(self, hypothesis: int, experiment: int, outcome: int | None = None) -> str:
        row = (
            f"experiment {self.experiments[experiment]!r} under hypothesis "
            f"{self.hypotheses[hypothesis]!r}"
        )
        return row if outcome is None else f"outcome {self.outcomes[outcome]!r} of {row}"

    def _checked_likelihoods(self, table: np.ndarray, smoothing: float) -> np.ndarray:
        for fault, bad in (("is not finite", ~np.isfinite(table)), ("is negative", table < 0)):
            if bad.any():
                cell = tuple(np.argwhere(bad)[0])
                value = "NaN" if np.isnan(table[cell]) else table[cell]
                raise InputError(f"The probability of {self._place(*cell)} {fault}: {value}.")
        off = _misses_one(table)
        if off.any():
            row = tuple(np.argwhere(off)[0])
            raise InputError(
                f"The probabilities of {self._place(*row)} sum to {table[row].sum():.6g}, not 1."
                + _hint_of_axes(table)
            )
        possible = (table > 0).any(axis=0)
        if smoothing != 0:
            table = table + number_between("smoothing", smoothing, 0, 1) * possible
        return _normalised(table)

    def _checked_prior(self, prior: ArrayLike | Mapping[str, float] | None) -> np.ndarray:
        count = len(self.hypotheses)
        if prior is None:
            return np.full(count, 1 / count)
        if isinstance(prior, Mapping):
            prior = by_name("the prior", prior, "hypothesis", self.hypotheses, ...)
        values = _as_floats("The prior", prior)
        values = values.squeeze()  # MATLAB has only matrices
        if values.shape != (count,):
            raise InputError(f"The prior needs {count} numbers, but has shape {values.shape}.")
        for name, value in zip(self.hypotheses, values, strict=True):
            if not 0 < value < np.inf:
                raise InputError(f"The prior of {name!r} must be above 0, not {value}.")
        if _misses_one(values):
            raise InputError(f"The prior sums to {values.sum():.6g}, not 1.")
        return _normalised(values)

    def _checked_classes(self, classes: Classes) -> tuple[tuple[str, tuple[int, ...]], ...]:
        members = class_members(classes, self.hypotheses)
        return tuple(zip(_names("class", list(classes), len(members)), members, strict=True))

    def _checked_bins(self, name: str, edges: Sequence[float]) -> tuple[str, tuple[float, ...]]:
        experiment = find("experiment in bins", name, self.experiments)
        values = _as_edges(name, edges)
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


def finite_log_likelihoods(model: Model, worth: float) -> np.ndarray:
    """For heuristics that need finite evidence: ruling out counts as `worth` nats more than B.

    No score or floor rests on these.
    """
    logs = model.log_likelihoods
    if not model.has_zeros:
        return logs
    return np.maximum(logs, logs.max(axis=0) - model.llr_bound - worth)


def _has_distributions(likelihoods: object) -> bool:
    if not isinstance(likelihoods, list | tuple):
        return False
    nested = all(isinstance(rows, list | tuple) for rows in likelihoods)
    return nested and any(is_distribution(row) for rows in likelihoods for row in rows)


def _quantise_column(
    name: str, rows: Sequence[object], edges: ArrayLike | None
) -> "Quantised | None":
    from aht_gym.core.models.quantising import KEPT, quantise

    if not any(map(is_distribution, rows)):
        return None
    checked = None if edges is None else _as_edges(name, edges).tolist()
    try:
        if not all(map(is_distribution, rows)):
            raise InputError(
                "Its rows must all be distributions, or all be lists of probabilities."
            )
        found = quantise([read_distribution(row) for row in rows], checked)
    except InputError as error:
        raise InputError(f"Experiment {name!r}: {error}") from None
    if found.kept < KEPT and edges is None:
        warn_of_data(
            f"The bins of {name!r} keep only {found.kept:.2%} of a divergence, as some readings "
            "are too telling for a float to hold. Scores and floors are those of the bins."
        )
    return found


def _as_edges(name: str, edges: ArrayLike) -> np.ndarray:
    values = _as_floats(f"The bin edges of {name!r}", edges)
    if values.ndim != 1 or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise InputError(f"The bin edges of {name!r} must be a rising list of finite numbers.")
    return values


def _as_floats(what: str, values: object) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what}: the rows are ragged; all must have the same length.") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must hold numbers only.")
    if array.ndim == 3:
        limits.check_model_size(*array.shape)
    return np.array(array, dtype=np.float64, order="C")


def _as_table(likelihoods: object) -> np.ndarray:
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


def _hint_of_axes(table: np.ndarray) -> str:
    for axis, which in enumerate(("first", "second")):
        if not _misses_one(np.moveaxis(table, axis, -1)).any():
            return (
                f" But the {which} axis sums to 1. The order must be [hypotheses, experiments, "
                f"outcomes]: try np.moveaxis(table, {axis}, -1)."
            )
    return ""


def _normalised(rows: np.ndarray) -> np.ndarray:
    """Rows that already sum to 1 keep their bits, so a saved model reloads as the same value."""
    sums = rows.sum(axis=-1, keepdims=True)
    return rows / np.where(np.abs(sums - 1) < 1e-13, 1.0, sums)


def read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def _plain_name(name: object) -> str:
    """Out of the array that a MATLAB cell puts it in."""
    name = name.item() if isinstance(name, np.ndarray) and name.size == 1 else name
    return name.decode(errors="backslashreplace") if isinstance(name, bytes) else str(name)


def _names(what: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(map(str, range(count)))
    if isinstance(given, np.ndarray):
        given = [_plain_name(name) for name in given.ravel()]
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
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise InputError(f"Duplicate {what} name {listing(repeated)}.")
    return names
