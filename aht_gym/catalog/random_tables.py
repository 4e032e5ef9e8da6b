"""Seeded random models."""

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import number_between, whole_number
from aht_gym.core.models.model import Model

_MOST_MODELS = 1_000_000


def random_model(
    hypotheses: int = 6, experiments: int = 8, outcomes: int = 4, seed: int = 0, spread: float = 0.4
) -> Model:
    """A model with no structure to exploit, the same for a seed on every machine.

    Each experiment has base log-odds for its outcomes, standard normal. Each hypothesis adds its
    own normal noise of size `spread` to them. The target is hypothesis 0.

    ## Action Space

    `Discrete(U)`: the experiment.

    Args:
        hypotheses, experiments, outcomes: M, U and Y.
        seed: Which model.
        spread: How far the hypotheses differ.

    Returns:
        The model.
    """
    shape = (
        whole_number("hypotheses", hypotheses, 2, limits.HYPOTHESES),
        whole_number("experiments", experiments, 1, limits.EXPERIMENTS),
        whole_number("outcomes", outcomes, 2, limits.OUTCOMES),
    )
    limits.check_model_size(*shape)
    # RandomState's stream is frozen across NumPy releases; Generator's is not.
    random = np.random.RandomState(whole_number("seed", seed, 0, 2**32 - 1))
    base = random.standard_normal(shape[1:])
    odds = np.exp(base + number_between("spread", spread, 0, 10) * random.standard_normal(shape))
    return Model(odds / odds.sum(axis=2, keepdims=True))


def random_models(
    count: int,
    hypotheses: int = 6,
    experiments: int = 8,
    outcomes: int = 4,
    seed: int = 0,
    spread: float = 0.4,
) -> list[Model]:
    """`count` draws of `random_model`. Different seeds give unrelated lists.

    Args:
        count: How many.
        hypotheses, experiments, outcomes, spread: As in `random_model`.
        seed: Which list.

    Returns:
        The models, for an env's `models`.
    """
    whole_number("count", count, 1, _MOST_MODELS)
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0, 2**63)).generate_state(count)
    return [random_model(hypotheses, experiments, outcomes, int(own), spread) for own in seeds]
