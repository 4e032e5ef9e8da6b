import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from aht_agents import make
from aht_gym import InputError, LiveTest, Model, Problem, evaluate, load_problem, save_model

PAIRS = [
    (stats.norm(0, 1), stats.norm(0.05, 1)),
    (stats.norm(1e6, 1), stats.norm(1e6 + 6, 3)),
    (stats.expon(), stats.expon(scale=10)),
    (stats.gamma(0.5), stats.gamma(3, scale=0.5)),
    (stats.lognorm(1), stats.lognorm(0.5, scale=2)),
    (stats.laplace(), stats.laplace(1, 2)),
    (stats.t(3), stats.t(5, 1)),
    (stats.norm(), stats.laplace()),
    (stats.poisson(0.1), stats.poisson(3)),
    (stats.poisson(1000), stats.poisson(1030)),
]
GAUSSIAN = Model([[stats.norm(0, 1)], [stats.norm(0.5, 1)]], hypotheses=["safe", "leak"])


def divergence(p, q):
    if hasattr(p.dist, "pmf"):
        counts = np.arange(3000)
        return p.pmf(counts) @ (p.logpmf(counts) - q.logpmf(counts))
    scores = np.linspace(-7.5, 7.5, 30_001)
    points = np.where(scores < 0, p.ppf(stats.norm.cdf(scores)), p.isf(stats.norm.sf(scores)))
    return np.average(p.logpdf(points) - q.logpdf(points), weights=stats.norm.pdf(scores))


@pytest.mark.parametrize(
    "distributions", PAIRS, ids=lambda distributions: distributions[1].dist.name
)
def test_the_bins_keep_the_divergence_both_ways(distributions):
    model = Model([[distribution] for distribution in distributions])
    for i, j in ((0, 1), (1, 0)):
        kept = stats.entropy(*model.likelihoods[[i, j], 0]) / divergence(
            distributions[i], distributions[j]
        )
        assert 0.999 <= kept <= 1.00001
    save_model(model, "m.json")
    assert load_problem("m.json").model == model


def test_one_gaussian_experiment_against_the_closed_form():
    problem = Problem(GAUSSIAN, 100, 0.05)
    wanted = 10 * np.log10(stats.norm.cdf(stats.norm.ppf(0.95) - 0.5 * 10))
    result = evaluate(problem, make("das", problem), precision=0.02)
    assert result.error_db == pytest.approx(wanted, abs=0.1)


def test_a_live_test_takes_the_raw_number():
    problem = Problem(GAUSSIAN, 3)
    test = LiveTest(problem, make("das", problem))
    for reading in (0.3, "1.2", -0.4):
        test.record(reading)
    odds = np.log(test.belief["leak"] / test.belief["safe"])
    assert odds == pytest.approx(0.5 * 1.1 - 3 * 0.125, abs=0.06)


def test_the_env_can_give_readings_in_their_own_units():
    model = Model([[stats.norm(100, 5), [0.9, 0.1]], [stats.norm(110, 5), [0.5, 0.5]]])
    envs = gym.make_vec("AHT-Custom-v2", 4000, model=model, observation="reading", threshold=0.0)
    envs.reset(seed=0, options={"truth": 1})
    seen = envs.step(np.zeros(4000, int))[0]
    assert envs.observation_space.contains(seen)
    assert (seen[:, 2].mean(), seen[:, 2].std()) == pytest.approx((110, 5), abs=0.3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"distribution": "normal"}, "Did you mean 'norm'"),
        ({"distribution": "norm", "scale": 0}, "scale of norm"),
        ({"distribution": "norm", "mean": 0}, "parameter of norm"),
        ({"distribution": "norm", "loc": "x"}, "not a plain"),
        ({"distribution": "gamma"}, "needs the parameter 'a'"),
        ({"distribution": "t", "df": -1}, "cannot have the parameters"),
        ({"distribution": "expon"}, "infinite evidence"),
        ({"distribution": "poisson", "mu": 1}, "mixes counts"),
        ({"loc": 1}, "distribution"),
        ([0.5, 0.5], "distribution"),
    ],
)
def test_a_bad_row_is_refused(row, message):
    rows = {"safe": {"distribution": "norm"}, "leak": row}
    with pytest.raises(InputError, match=message):
        load_problem({"format": 2, "experiments": {"gauge": rows}})
