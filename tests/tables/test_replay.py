import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from aht_agents import make
from aht_gym import DataWarning, InputError, Model, Problem, fit, replay

pytestmark = pytest.mark.filterwarnings("ignore::aht_gym.DataWarning")
MODEL = Model(
    [[[0.8, 0.2]], [[0.3, 0.7]]],
    hypotheses=["ok", "bad"],
    experiments=["probe"],
    outcomes=["quiet", "alarm"],
)
PROBLEM = Problem(MODEL, horizon=10)


def rows(alarms_if_ok, alarms_if_bad, copies=1000):
    """Ten rows of each hypothesis, so many times over."""
    counts = [copies * x for alarms in (alarms_if_ok, alarms_if_bad) for x in (alarms, 10 - alarms)]
    return {"state": ["ok", "ok", "bad", "bad"], "probe": ["alarm", "quiet"] * 2, "count": counts}


def test_a_doubtful_column_of_counts_gets_a_remedy_that_a_replay_has():
    twice = {name: 2 * column for name, column in rows(2, 7).items()}
    with pytest.raises(InputError, match="merge the rows that are alike"):
        replay(PROBLEM, make("das", PROBLEM), twice, "state")


@pytest.mark.parametrize(
    ("alarms", "agrees"), [((2, 7), True), ((1, 8), True), ((2, 5), False), ((4, 7), False)]
)
def test_counts_match_the_binomial_distribution(alarms, agrees):
    result = replay(PROBLEM, make("das", PROBLEM), rows(*alarms), "state", episodes=50_000)
    allowed = stats.binom.ppf(0.95, 10, 0.2)  # the rule declares ok at this many alarms or fewer
    assert [result.claimed_psi.value, result.claimed_error.value] == pytest.approx(
        stats.binom.cdf(allowed, 10, [0.2, 0.7])
    )
    for counted, count in zip((result.counted_psi, result.counted_error), alarms, strict=True):
        wanted = stats.binom.cdf(allowed, 10, count / 10)
        assert counted.value == pytest.approx(
            wanted, abs=4 * (wanted * (1 - wanted) / 50_000) ** 0.5
        )
    assert result.agrees == agrees
    assert ("DISAGREE" in result.verdict) != agrees


def test_no_errors_seen_does_not_confirm_a_tiny_claim():
    problem = Problem(MODEL, horizon=100)
    result = replay(problem, make("das", problem), rows(2, 7), "state", episodes=1000)
    assert result.counted_error.interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))
    assert "cannot confirm" in result.verdict


def test_the_env_draws_from_the_rows_and_believes_the_model():
    env = gym.make("AHT-Custom-v2", model=PROBLEM, replay=rows(10, 7), label="state")
    env.reset(seed=0, options={"truth": "ok"})
    steps = [env.step(0) for _ in range(10)]
    assert [step[4]["outcome"] for step in steps] == [1] * 10
    assert steps[-1][4]["confidence"] == pytest.approx(10 * np.log(2 / 7))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"state": ["ok", "bda"], "probe": ["quiet", "alarm"]}, "Did you mean 'bad'"),
        ({"state": ["ok", "bad"], "probe": ["alrm", "alrm"]}, "row 1.*Did you mean 'alarm'"),
        ({"state": [0, 1], "probe": ["quiet", "alarm"]}, "Unknown label '0'"),
        ({"state": ["ok", "bad"], "other": ["quiet", "alarm"]}, "no readings of .* 'probe'"),
        ({"state": ["ok", "bad"], "probe": ["quiet", None]}, "'probe' under 'bad'"),
    ],
)
def test_rows_that_do_not_fit_the_model_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        replay(PROBLEM, make("das", PROBLEM), data, "state")


@pytest.mark.heavy
def test_the_intervals_cover_having_few_rows():
    agent, alarms = make("das", PROBLEM), range(11)
    checks = [replay(PROBLEM, agent, rows(k, k, copies=1), "state", 20_000) for k in alarms]
    for key, probability in (("psi", 0.2), ("error", 0.7)):
        true = getattr(checks[0], f"claimed_{key}").value
        ends = [getattr(check, f"counted_{key}").interval for check in checks]
        assert stats.binom.pmf(alarms, 10, probability) @ [x <= true <= y for x, y in ends] > 0.92


def test_an_unseen_category_takes_its_step_and_says_nothing():
    data = {"state": ["ok", "ok", "bad"], "probe": ["quiet", "alrm", "alarm"]}
    with pytest.warns(DataWarning, match="1 reading.*unseen.*Did you mean 'alarm'"):
        assert replay(PROBLEM, make("das", PROBLEM), data, "state", 1000).unseen == 1
    env = gym.make("AHT-Custom-v2", model=PROBLEM, replay=data, label="state")
    env.reset(seed=0, options={"truth": "ok"})
    infos = [env.step(0)[4] for _ in range(10)]
    quiet = sum(info["outcome"] == 0 for info in infos)
    assert 0 < quiet < 10 and infos[-1]["confidence"] == pytest.approx(quiet * np.log(8 / 3))


def test_long_data_are_replayed_with_the_weights_that_they_were_fitted_with():
    wide = rows(2, 7, copies=10)
    long = {"state": wide["state"], "experiment": ["probe"] * 4, "outcome": wide["probe"]}
    long["times"] = wide["count"]
    problem = Problem(fit(long, "state", subjects=False, weight="times"), horizon=10)
    checks = [replay(problem, make("das", problem), data, "state", 400) for data in (long, wide)]
    assert checks[0] == checks[1]
    assert checks[0].fewest_rows == 100
