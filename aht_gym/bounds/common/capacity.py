"""Each experiment as a channel from the hypothesis to the outcome."""

import numpy as np

from aht_gym.core.models.model import Model

_ITERATIONS = 200


def information_densities(model: Model) -> np.ndarray:
    """[M, U, Y]: log p/q, for a distribution q near the output that achieves each capacity.

    This is the Blahut–Arimoto iteration, with a longer step where the divergences are small.
    """
    probabilities = model.likelihoods
    inputs = np.full(model.shape[:2], 1 / model.shape[0])
    for _ in range(_ITERATIONS):
        outputs = np.einsum("mu,muy->uy", inputs, probabilities)
        log_ratios = model.log_likelihoods - np.log(np.maximum(outputs, 1e-300))
        divergences = (probabilities * log_ratios).sum(axis=2)
        greatest = divergences.max(axis=0)
        inputs *= np.exp((divergences - greatest) / np.maximum(greatest, 1e-12).clip(max=1) * 0.5)
        inputs /= inputs.sum(axis=0)
    outputs = np.einsum("mu,muy->uy", inputs, probabilities)
    outputs /= outputs.sum(axis=1, keepdims=True)
    return model.log_likelihoods - np.log(np.maximum(outputs, 1e-300)) * (probabilities > 0)
