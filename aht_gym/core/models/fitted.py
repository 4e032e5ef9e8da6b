"""A model that was estimated from counts, and knows how little they settle.

Each row of the table has a Dirichlet posterior, and the model uses its posterior predictive (the
Dirichlet–multinomial): an outcome's probability is in proportion to its Dirichlet parameter, in
`concentration`, plus the number of times that this episode has seen it.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from aht_gym._utils.errors import InputError, number_between
from aht_gym.core.models.model import Model, read_only

_CONCENTRATIONS = np.geomspace(0.25, 4096, 15)  # in units of the number of outcomes
_APART = 0.25  # with none, 100 weak columns claim too much; with all, every claim is timid


class FittedModel(Model):
    """`fit` makes one. `likelihoods` is the plain estimate, which `trusted` takes for the truth.

    Args:
        table: The plain estimate, with the names, the prior and the bins.
        counts: How often each outcome was seen, [M, U, Y].
        pseudo_count: Added to each count of the plain estimate, and of the labels' pooled row.
        conventions: How the data were read, so that later data are read alike: lists of names
            under `missing`, `weight` and `drop_labels`.
    """

    concentration: np.ndarray

    def __init__(
        self,
        table: Model,
        counts: ArrayLike,
        pseudo_count: float = 0.5,
        conventions: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        counts = np.array(counts, dtype=np.float64)
        possible = table.possible
        if counts.shape != table.shape or not (np.isfinite(counts) & (counts >= 0)).all():
            raise InputError(f"The counts must be numbers of 0 or more, of shape {table.shape}.")
        pseudo_count = number_between("pseudo_count", pseudo_count, 0)
        estimate = plain_estimate(counts, pseudo_count, possible)
        if table.quantised or not np.allclose(estimate, table.likelihoods, rtol=0, atol=0.006):
            raise InputError(
                'The "experiments" are not what the "counts" give. If the table was edited, change '
                'the counts to match, or remove "counts" to have the table trusted.'
            )
        self._copy_attributes(table)
        self._trusted = table
        self.counts = read_only(counts)
        self.pseudo_count = pseudo_count
        self.conventions = {key: list(x) for key, x in (conventions or {}).items() if x}
        self.concentration = read_only(_shrunk(counts, pseudo_count, possible))
        self._freeze()

    def merged(self) -> Self:
        """The fewer rows are pooled anew, as they will be once saved."""
        counts = self.counts[self._first_members]
        return type(self)(self.trusted.merged(), counts, self.pseudo_count, self.conventions)

    @cached_property
    def mean(self) -> Model:
        """The probabilities of a first reading."""
        return self.with_table(self.concentration / self.concentration.sum(axis=2, keepdims=True))

    @cached_property
    def _fingerprint(self) -> bytes:
        numbers = self.counts.tobytes() + repr(self.pseudo_count).encode()
        return hashlib.sha256(self.trusted._fingerprint + numbers).digest()


def plain_estimate(counts: np.ndarray, pseudo_count: float, possible: np.ndarray) -> np.ndarray:
    smoothed = (counts + pseudo_count) * possible
    return smoothed / smoothed.sum(axis=2, keepdims=True)


def _shrunk(counts: np.ndarray, pseudo_count: float, possible: np.ndarray) -> np.ndarray:
    """The Dirichlet parameters: each row shrunk toward the labels' pooled row, with the weight of
    its own readings.

    Without this, a policy would pick the weak columns that look best by accident. A row is taken to
    be Dirichlet around the pooled one, with a concentration that its experiment's rows share, or
    for a part `_APART` of the answer, with one of its own.
    """
    from scipy.special import gammaln

    pooled = plain_estimate(counts.sum(axis=0, keepdims=True), pseudo_count, possible)[0]
    totals = counts.sum(axis=2, keepdims=True)
    evidence = []
    amounts = _CONCENTRATIONS[:, None, None] * possible.sum(axis=1, keepdims=True)
    for amount in amounts:
        weights = np.where(possible, amount * pooled, 1.0)
        cells = (gammaln(counts + weights) - gammaln(weights)).sum(axis=2, keepdims=True)
        evidence.append(cells - gammaln(totals + amount) + gammaln(amount))
    own = np.array(evidence)
    shares = _APART * _posterior(own) + (1 - _APART) * _posterior(own.sum(axis=1, keepdims=True))
    rows = sum(
        share * (counts + amount * pooled) / (totals + amount)
        for share, amount in zip(shares, amounts, strict=True)
    )
    return rows * np.maximum(totals, 1) * possible


def _posterior(evidence: np.ndarray) -> np.ndarray:
    """Over the first axis, with a prior for all the rest that EM fits to the log-evidence."""
    likelihoods = np.exp(evidence - evidence.max(axis=0)).reshape(len(evidence), -1)
    distribution = np.ones(len(evidence))
    for _ in range(100):
        expected = distribution * (likelihoods @ (1 / (distribution @ likelihoods)))
        distribution = expected + 1 / len(distribution)
    shares = distribution[:, None] * likelihoods / (distribution @ likelihoods)
    return shares.reshape(evidence.shape)
