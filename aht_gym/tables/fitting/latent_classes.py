"""A model of subjects, in which tests may depend on each other within a label.

Each label is a mixture of product distributions (a latent class model), fitted by EM. Each
component is a hypothesis, and the label is its class. Several restarts are kept side by side, which
averages out their accidents.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from aht_gym._utils import limits
from aht_gym.core.beliefs import posterior
from aht_gym.core.mixtures import fit_mixture, log_joint
from aht_gym.core.models.fitted import plain_estimate
from aht_gym.core.models.model import Model
from aht_gym.core.streams import Purpose
from aht_gym.flowcharts.trees import Tree
from aht_gym.tables.fitting.lots import Recipe, natural_order
from aht_gym.tables.fitting.subjects import Subjects
from aht_gym.tables.fitting.supervised_bins import supervised_edges

_ROWS_EACH = 20
_MOST_COMPONENTS = 12
_RESTARTS = 3
_ITERATIONS = 15  # of EM
_MOST_ROWS = 3_000  # of one label, that EM iterates on
_MOST_HYPOTHESES = 360


def subject_models(subjects: Subjects, recipe: Recipe, nodes: Sequence[Tree] = ()) -> list[Model]:
    """One hypothesis a label, and then latent classes if there are rows enough for them.

    The bins also have the edges at which any `nodes` of a protocol split.
    """
    plain = _plain_model(subjects, recipe, nodes)
    random = np.random.default_rng([recipe.seed, Purpose.TRAINING])
    count, experiments, outcomes = plain.shape
    table = subjects.rows(plain).outcomes
    most_hypotheses = min(
        _MOST_HYPOTHESES,
        math.isqrt(limits.SYMMETRIC_CELLS // experiments),
        limits.MODEL_CELLS // (experiments * outcomes),
    )
    room = most_hypotheses // count
    parts = []
    for k, prior in enumerate(plain.prior):
        own = subjects.classes == k
        supported = int(subjects.weights[own].sum() // _ROWS_EACH)
        components = max(min(supported, _MOST_COMPONENTS, room), 1)
        restarts = min(_RESTARTS, room // components) if components > 1 else 1
        fits = [
            _mixture(table[own], subjects.weights[own], plain.likelihoods[k], components, random)
            for _ in range(restarts)
        ]
        shares, tables = map(np.concatenate, zip(*fits, strict=True))
        parts.append((prior * shares / restarts, tables))
    if all(len(shares) == 1 for shares, _ in parts):
        return [plain]
    names = {
        label: [f"{label[:180]} ({k + 1}.{j + 1})" for j in range(len(parts[k][0]))]
        for k, label in enumerate(plain.labels)
    }
    priors, tables = map(np.concatenate, zip(*parts, strict=True))
    latent = Model(
        tables,
        priors,
        hypotheses=[name for own in names.values() for name in own],
        experiments=plain.experiments,
        outcomes=plain.outcomes,
        bins=plain.bins,
        classes=names,
        max_uses=1,
    )
    return [plain, latent]


def _plain_model(subjects: Subjects, recipe: Recipe, nodes: Sequence[Tree]) -> Model:
    classes = subjects.classes
    weights = subjects.weights
    count = len(subjects.labels)
    most = recipe.bins or int(np.clip(round(weights.sum() ** (1 / 3) / 2), 3, 8))
    bins = {}
    names = []
    for u, (test, feature) in enumerate(zip(subjects.tests, subjects.features, strict=True)):
        if feature.names is None:
            splits = [node.split for node in nodes if node.split and node.test == u]
            needed = [split.edge for split in splits if split.edge is not None]
            bins[test] = sorted({*supervised_edges(feature, classes, weights, most), *needed})
        names.append(feature.names or [f"bin {k + 1}" for k in range(len(bins[test]) + 1)])
    outcomes = sorted({name for own in names for name in own}, key=natural_order)
    limits.check_model_size(count, len(names), len(outcomes))
    possible = np.array([np.isin(outcomes, own) for own in names])
    rows = np.bincount(classes, weights, count)

    def model(counts: np.ndarray) -> Model:
        pooled = plain_estimate(counts.sum(axis=0, keepdims=True), recipe.pseudo_count, possible)
        # Each row is smoothed toward the pooled one, lest a rare reading seem to favour a rare
        # label.
        smoothed = counts + recipe.pseudo_count * possible.sum(axis=1, keepdims=True) * pooled
        return Model(
            smoothed / smoothed.sum(axis=2, keepdims=True),
            rows / rows.sum() if recipe.prior == "data" else None,
            hypotheses=subjects.labels,
            experiments=subjects.tests,
            outcomes=outcomes,
            bins=bins,
            max_uses=1,
        )

    blank = np.zeros((count, *possible.shape))
    shares = np.eye(count)[classes].T * weights
    readings = _one_hot(subjects.rows(model(blank)).outcomes, len(outcomes))
    return model((shares @ readings).reshape(blank.shape))


def _one_hot(table: np.ndarray, outcomes: int) -> csr_array:
    """A sparse [n, U·Y], with nothing for a missing reading."""
    rows, tests = np.nonzero((table >= 0) & (table < outcomes))
    cells = tests * outcomes + table[rows, tests]
    shape = (len(table), table.shape[1] * outcomes)
    return csr_array((np.ones(len(rows)), (rows, cells)), shape=shape)


def _mixture(
    table: np.ndarray,
    weights: np.ndarray,
    centre: np.ndarray,
    components: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's share, and its table [U, Y], from one random start."""
    if components == 1:
        return np.ones(1), centre[None]
    some = random.permutation(len(table))[:_MOST_ROWS]
    every = _one_hot(table, centre.shape[1])
    start = random.dirichlet(np.full(components, 0.3), len(some)).T
    first = fit_mixture(every[some], start, centre, _ITERATIONS, weights[some])
    return fit_mixture(every, posterior(log_joint(every, *first)), centre, 0, weights)
