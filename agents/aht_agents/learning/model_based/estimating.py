"""Estimate a table and a prior from labelled episodes."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from aht_agents.policies.table_policy import Arrays, Task
from aht_gym._utils import limits
from aht_gym.core.beliefs import log_sum_exp, posterior
from aht_gym.core.mixtures import fit_mixture, log_joint

_STRENGTHS = np.geomspace(1, 1e6, 13)  # the readings that a row's prior may count for
_DOUBT = 2.0  # in log-likelihood: a fit this near the best may be the better one
_DRAWS = 128  # T
_MOST_GROUPS = 16  # of rows that are alike
_MOST_COMPONENTS = 24  # of one class
_EPISODES_EACH = 50  # that a component needs
_ITERATIONS = 30  # of EM, for the tables of a class
_ROW_ITERATIONS = 10  # for the groups of rows
_JITTER = 1e-5  # parts equal rows, which a problem would join or refuse


class Episodes(NamedTuple):
    """Each one's true label and length [n]; and all their readings in order, as u·Y + y."""

    truths: np.ndarray
    lengths: np.ndarray
    cells: np.ndarray

    def counts(self, task: Task) -> csr_array:
        """[n, U·Y]."""
        ends = np.append(0, self.lengths.cumsum())
        shape = (len(self.truths), int(np.prod(task.shape)))
        return csr_array((np.ones(len(self.cells)), self.cells, ends), shape=shape)

    def totals(self, task: Task, which: slice = slice(None)) -> np.ndarray:
        """[K, U, Y]: the counts under each label, over those episodes."""
        members = np.eye(len(task.labels), dtype=bool)[:, self.truths[which]]
        return (csr_array(members) @ self.counts(task)[which]).toarray().reshape(-1, *task.shape)


def estimate(task: Task, episodes: Episodes, random: Generator) -> tuple[Arrays, np.ndarray]:
    """The `likelihoods` and the `prior`; and tables [T, K, U, Y] that the readings leave likely."""
    prior = np.bincount(episodes.truths, minlength=len(task.labels)) + 1.0
    table, likely = _shrunk(task, episodes, random)
    if task.mixed:
        room = min(limits.HYPOTHESES // 4, limits.MODEL_CELLS // table[0].size) // len(prior)
        components = max(min(_MOST_COMPONENTS, room, int(prior.mean()) // _EPISODES_EACH), 1)
        fits = []
        for label, centre in enumerate(table):
            own = episodes.counts(task)[episodes.truths == label]
            members = random.dirichlet(np.ones(components), own.shape[0]).T
            fits.append(fit_mixture(own, members, centre, _ITERATIONS))
        shares, table = map(np.concatenate, zip(*fits, strict=True))
        prior = shares * prior.repeat(components)
    table = normalised(table * random.uniform(1, 1 + _JITTER, table.shape))
    return {"likelihoods": table, "prior": normalised(prior)}, likely


def _shrunk(task: Task, episodes: Episodes, random: Generator) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean, and draws. Rows lean toward like rows, of their experiment or of all.

    Held-out episodes choose which, and how far: as little as they cannot tell from the best.
    """
    half = episodes.totals(task, slice(0, None, 2))
    held_out = episodes.totals(task, slice(1, None, 2))
    fits = {}
    for pool in (_pooled_by_experiment, _pooled):
        pooled = pool(half, 0, random)[0]
        for strength in _STRENGTHS:
            fits[strength, pool] = np.sum(held_out * np.log(normalised(half + strength * pooled)))
    near = [choice for choice, fit in fits.items() if fit > max(fits.values()) - _DOUBT]
    strength, pool = min(near, key=lambda choice: (choice[0], -fits[choice]))
    totals = half + held_out
    counts = totals + strength * pool(totals, _DRAWS, random)
    return normalised(counts[0]), normalised(random.gamma(counts[1:] + 0.5))


def _pooled_by_experiment(totals: np.ndarray, draws: int, random: Generator) -> np.ndarray:
    return np.stack([_pooled(rows, draws, random) for rows in totals.swapaxes(0, 1)], axis=2)


def _pooled(totals: np.ndarray, draws: int, random: Generator) -> np.ndarray:
    """Empirical Bayes: each row's posterior mean, and then `draws`, under a mixture of the rows.

    The row that fits worst starts a new group, while Akaike's criterion improves.
    """
    rows = totals.reshape(-1, totals.shape[-1])
    centre = normalised(rows.sum(axis=0, keepdims=True) + 0.5)
    alone = np.sum(rows * np.log(normalised(rows + centre)), axis=1)
    members = np.ones((1, len(rows)))
    best = -np.inf
    for groups in range(1, _MOST_GROUPS + 1):
        shares, tables = fit_mixture(rows, members, centre, _ROW_ITERATIONS)
        logs = log_joint(rows, shares, tables)
        criterion = log_sum_exp(logs).sum() - groups * rows.any(axis=0).sum()
        if criterion <= best:
            break
        best = criterion
        chances, kept_shares, means = posterior(logs), shares, tables[:, 0]
        worst = np.arange(len(rows)) == np.argmax(alone - log_sum_exp(logs))
        members = np.vstack([chances * ~worst, worst])
    pooled = [chances.T @ means]
    for drawn in normalised(random.gamma(chances @ rows + 0.5, size=(draws, *means.shape))):
        logs = log_joint(rows, kept_shares, drawn)
        pooled.append(drawn[np.argmax(logs + random.gumbel(size=logs.shape), axis=0)])
    return np.reshape(pooled, (-1, *totals.shape))


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)
