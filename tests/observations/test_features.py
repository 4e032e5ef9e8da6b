import numpy as np
import pytest
from scipy.special import logsumexp

from aht_gym.core.state import State
from aht_gym.observations.features import Features
from support import small_problem


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_features_are_what_the_docs_say(seed, symmetric):
    problem = small_problem(seed, horizon=10, symmetric=symmetric)
    count, declarable = problem.model.shape[0], list(problem.declarable)
    random = np.random.default_rng(seed)
    logs = np.round(
        random.normal(size=(count, 600)) * random.choice([1, 10, 400], 600)
    )  # with ties
    thresholds, deviations = random.uniform(1, 3, (2, len(declarable)))
    calibration = {"thresholds": thresholds, "deviations": deviations}
    features = Features(problem, calibration)(State.at(logs, 4))

    logs -= logsumexp(logs, axis=0)
    masses_against = np.array([logsumexp(np.delete(logs, i, axis=0), axis=0) for i in range(count)])
    prior = problem.model.prior[:, None]
    gains = (logs - masses_against - np.log(prior / (1 - prior)))[declarable]
    lead = ((gains - 0.4 * thresholds[:, None]) / deviations[:, None]).max(axis=0)
    shares = logs + masses_against if symmetric else np.delete(logs, problem.target, axis=0)
    shares -= logsumexp(shares, axis=0)
    blocks = [
        np.exp(shares),
        np.maximum(shares / deviations.mean(), -8),
        lead.clip(-8, 8),
        np.full(600, 0.6),
    ]
    np.testing.assert_allclose(
        features, np.vstack([np.exp(logs)] * symmetric + blocks).T, atol=2e-6
    )
