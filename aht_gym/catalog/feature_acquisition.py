"""CUBE and CUBE-NM, the standard tasks of active feature acquisition, as AFABench defines them.

Each feature is read at most once, and its reading is cut into 24 bins.
"""

from itertools import chain, product

import numpy as np

from aht_gym._utils.errors import number_between, whole_number
from aht_gym.core.models.distributions import Distribution
from aht_gym.core.models.model import Model

_CLASSES = 8
_BITS = 3
_BLOCKS = 5
_BLOCK_SIZE = 10
_EDGES = np.linspace(-0.6, 1.6, 23).round(6).tolist()
_SURE = 1e-9  # how often the context is misread, so that the table has no zeros


def _normal(mean: float, deviation: float) -> Distribution:
    return Distribution("norm", (("loc", float(mean)), ("scale", deviation)))


def _features(label: int | None, count: int, noise: float) -> list[Distribution]:
    """Feature `label` + j shows bit j of the label. With no label, all are noise."""
    rows = [_normal(0.5, 0.3)] * count
    if label is not None:
        rows[label : label + _BITS] = [_normal(label >> j & 1, noise) for j in range(_BITS)]
    return rows


def cube(noise: float = 0.3, features: int = 20) -> Model:
    """Eight equally likely classes, each of which shows in three neighbouring features.

    For class k, feature k + j is N(bit j of k, `noise`²) for j = 0, 1 and 2, the least significant
    bit first. Every other feature is N(0.5, 0.3²).

    Args:
        noise: The standard deviation of an informative feature.
        features: How many there are.

    Returns:
        The model.
    """
    count = whole_number("features", features, _BLOCK_SIZE, 1024)
    noise = number_between("noise", noise, 0)
    names = [f"feature {u}" for u in range(count)]
    return Model(
        [_features(k, count, noise) for k in range(_CLASSES)],
        hypotheses=[f"class {k}" for k in range(_CLASSES)],
        experiments=names,
        bins=dict.fromkeys(names, _EDGES),
        max_uses=1,
    )


def cube_nm(noise: float = 0.3) -> Model:
    """The non-myopic CUBE: five blocks of ten features, of which a hidden context picks one.

    That block is a CUBE, and the others are noise. One more test reads the context. It says nothing
    about the class, so greedy information about the class never takes it first.

    Args:
        noise: The standard deviation of an informative feature.

    Returns:
        The model.
    """
    noise = number_between("noise", noise, 0)
    pairs = list(product(range(_CLASSES), range(_BLOCKS)))
    contexts = (np.eye(_BLOCKS) * (1 - _BLOCKS * _SURE) + _SURE).tolist()
    names = [f"block {b} feature {u}" for b in range(_BLOCKS) for u in range(_BLOCK_SIZE)]
    rows = []
    for k, context in pairs:
        blocks = [_features(None, _BLOCK_SIZE, noise)] * _BLOCKS
        blocks[context] = _features(k, _BLOCK_SIZE, noise)
        rows.append([contexts[context], *chain(*blocks)])
    return Model(
        rows,
        hypotheses=[f"class {k} in block {context}" for k, context in pairs],
        experiments=["context", *names],
        outcomes=[f"block {b}" for b in range(_BLOCKS)],
        bins=dict.fromkeys(names, _EDGES),
        classes={f"class {k}": range(k * _BLOCKS, (k + 1) * _BLOCKS) for k in range(_CLASSES)},
        max_uses=1,
    )
