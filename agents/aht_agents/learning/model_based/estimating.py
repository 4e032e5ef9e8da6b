"""Estimate a table and a prior from labelled episodes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from aht_agents.policies.table_policy import Arrays, Task
from aht_gym._utils import limits
from aht_gym.core.beliefs import log_sum_exp, posterior
from aht_gym.core.mixtures import fit_mixture, log_joint

_STRENGTHS = np.geomspace(1, 1e6, 13)  # the readings that a row's prior may count for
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


def estimate(task: Task, episodes: Episodes, random: np.random.Generator) -> Arrays:
    """The `likelihoods` and the `prior`."""
    prior = np.bincount(episodes.truths, minlength=len(task.labels)) + 1.0
    table = _shrunk(task, episodes)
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
    return {"likelihoods": table, "prior": normalised(prior)}


def _shrunk(task: Task, episodes: Episodes) -> np.ndarray:
    """[K, U, Y]: each row is drawn toward rows that are like it, of its experiment or of all.

    Held-out episodes choose which, and how far.
    """
    half = episodes.totals(task, slice(0, None, 2))
    held_out = episodes.totals(task, slice(1, None, 2))
    fits = {}
    for pool in (_pooled_by_experiment, _pooled):
        pooled = pool(half)
        for strength in _STRENGTHS:
            fits[pool, strength] = np.sum(held_out * np.log(normalised(half + strength * pooled)))
    pool, strength = max(fits, key=fits.__getitem__)
    totals = half + held_out
    return normalised(totals + strength * pool(totals))


def _pooled_by_experiment(totals: np.ndarray) -> np.ndarray:
    return np.stack([_pooled(rows) for rows in totals.swapaxes(0, 1)], axis=1)


def _pooled(totals: np.ndarray) -> np.ndarray:
    """Empirical Bayes: each row's posterior mean, under a mixture that is fitted to all the rows.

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
        pooled = posterior(logs).T @ tables[:, 0]
        worst = np.arange(len(rows)) == np.argmax(alone - log_sum_exp(logs))
        members = np.vstack([posterior(logs) * ~worst, worst])
    return pooled.reshape(totals.shape)


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)
