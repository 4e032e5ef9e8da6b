import numpy as np
import pytest
from scipy import stats

from aht_gym._utils.compiling import quick_exp, quick_log, quick_log1p, single_exp, single_log
from aht_gym.core.bayes import sampling_table
from aht_gym.core.streams import Purpose, draw, episode_streams


def test_the_quick_functions_match_the_library():
    for x in np.linspace(-110, 100, 2001):
        assert quick_exp(x) == pytest.approx(np.exp(x), rel=2e-11, abs=0)
    for x in np.linspace(-79.9, 0, 2001, dtype=np.float32):
        assert single_exp(x) == pytest.approx(np.exp(float(x)), rel=2e-7, abs=0)
    assert single_exp(np.float32(-1e30)) == 0
    for x in np.geomspace(1e-200, 1e200, 2001):
        assert quick_log(x) == pytest.approx(np.log(x), rel=2e-11, abs=0)
        assert quick_log1p(x) == pytest.approx(np.log1p(x), rel=2e-11, abs=0)
    for x, y in np.exp(np.random.default_rng(0).uniform(-69, 1, (2000, 2))).astype(np.float32):
        assert single_log(x, y) == pytest.approx(np.log(float(x) / float(y)), rel=2e-7, abs=2e-7)


def test_draws_follow_their_probabilities_and_are_independent():
    probabilities = np.array([[0.2, 0.0, 0.5, 0.3, 0.0]])
    streams = episode_streams((0, Purpose.REPORT), 0, 200_000)
    first, second = draw(probabilities, streams), draw(probabilities, streams)
    expected = np.outer(probabilities, probabilities).ravel()
    for a, b in ((first, second), (first[::2], first[1::2])):
        counts = np.bincount(5 * a + b, minlength=25)
        assert not counts[expected == 0].any()
        assert stats.chisquare(counts[expected > 0], len(a) * expected[expected > 0]).pvalue > 1e-4


def test_purposes_and_seeds_share_no_streams():
    families = [
        episode_streams((seed, purpose), 0, 5000) for seed in range(4) for purpose in Purpose
    ]
    assert len(np.unique(families)) == np.size(families)


def test_rounding_never_reaches_an_impossible_last_outcome():
    assert sampling_table(np.array([[[0.1] * 10 + [0.0]]]))[0, 0, -1] > 1
