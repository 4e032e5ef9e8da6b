"""Three hypotheses and a few sensors. Hypothesis 0, the target, is that the system is safe."""

from aht_gym._utils.errors import number_between
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model


def two_sensor(accuracy: float = 0.6) -> Model:
    """The paper's first table, with ν = `accuracy`: each sensor sees the anomaly next to it.

    Hypothesis 0 is that there is none. At a fixed horizon DAS is optimal: a learner can only tie.

    Args:
        accuracy: The probability that a sensor fires at its own anomaly.

    Returns:
        The model.
    """
    hit = number_between("accuracy", accuracy, 0, 1)
    table = [[1 - hit, hit, 1 - hit], [1 - hit, 1 - hit, hit]]
    return Model(binary_likelihoods(table), experiments=["A", "B"])


def four_sensor() -> Model:
    """The paper's second table, on which Chernoff's deterministic rule never uses C or D.

    Returns:
        The model.
    """
    table = [[0.4, 0.6, 0.4], [0.4, 0.4, 0.6], [0.402, 0.598, 0.28], [0.402, 0.28, 0.598]]
    return Model(binary_likelihoods(table), experiments=["A", "B", "C", "D"])


def rare_alarm() -> Model:
    """Three sensors, of which the one that is best in the limit is useless at N = 100.

    Sensor C has the greatest divergence, through an outcome that a short run often never sees.

    Returns:
        The model.
    """
    table = [[0.5, 0.67, 0.5], [0.5, 0.5, 0.67], [0.015, 0.00001, 0.00001]]
    return Model(binary_likelihoods(table), experiments=["A", "B", "C"])
