import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, evaluate, load_problem
from aht_gym.simulation.results.estimator import estimate
from aht_gym.simulation.results.replicates import GROUPS, Tally
from aht_gym.simulation.sampling import samplers
from aht_gym.simulation.sampling.pilot_runs import TiltedPlay


def half_width(result):
    return (result.error_db_interval[1] - result.error_db_interval[0]) / 2


@pytest.mark.parametrize(
    ("epsilon", "exact"), [(1e-4, -46.281679), (1e-6, -36.221343), (1e-9, -23.118148)]
)
def test_small_epsilons(epsilon, exact):
    problem = load_problem("two-sensor", horizon=500, epsilon=epsilon)
    result = evaluate(problem, make("das", problem), method="sampled", precision=0.05)
    assert result.error_db == pytest.approx(exact, abs=0.1)
    assert half_width(result) <= 0.05 and not result.stopped_short


@pytest.mark.parametrize(
    ("name", "agent", "options", "episodes"),
    [
        ("two-sensor", "das", {"horizon": 40}, 256),
        ("two-sensor", "ors", {"horizon": 60, "epsilon": 1e-4}, 1_000),
        ("two-sensor", "das", {"horizon": 100, "epsilon": 1e-9}, 1_000),
        ("coding-easy", "das-rs", {}, 512),
        ("rare-alarm", "uniform", {"horizon": 15}, 1_000),
        ("two-sensor", "das", {"horizon": 20}, 2),
    ],
)
@pytest.mark.heavy
def test_the_interval_covers_the_exact_error(name, agent, options, episodes):
    problem = load_problem(name, **options)
    agent = make(agent, problem)
    truth = evaluate(problem, agent, method="exact").error_db
    results = [evaluate(problem, agent, episodes, seed, method="sampled") for seed in range(200)]
    assert (
        np.mean([x.error_db_interval[0] <= truth <= x.error_db_interval[1] for x in results])
        >= 0.92
    )


def test_it_is_far_sharper_than_plain_sampling():
    problem = load_problem("four-sensor", horizon=100)
    agent = make("das", problem)
    sharp, plain = (evaluate(problem, agent, 30_000, method=x) for x in ("sampled", "plain"))
    assert half_width(sharp) < half_width(plain) / 5


def test_a_policy_with_a_memory_keeps_its_own_episodes():
    class Alternating:
        """Repeats a sensor after an alarm, and knows which one from its memory alone."""

        observation = "outcome"

        def predict(self, seen, state=None, episode_start=None):
            last = np.zeros(len(seen), int) if state is None else state
            picks = np.where(seen[:, 3] > 0, last, 1 - last)
            return picks, picks

    problem = load_problem("two-sensor", horizon=30)
    sharp, plain = (
        evaluate(problem, Alternating(), 60_000, method=x) for x in ("sampled", "plain")
    )
    assert sharp.error_db == pytest.approx(plain.error_db, abs=2 * half_width(plain))


def test_a_precision_gives_the_same_figures_on_any_number_of_threads(monkeypatch):
    problem = load_problem("coding-easy")
    first = evaluate(problem, make("ejs", problem), method="sampled", precision=0.15)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert evaluate(problem, make("ejs", problem), method="sampled", precision=0.15) == first


def test_stopping_short_is_said(cli):
    done = cli(
        "compare four-sensor --horizon 50 --agents das --method sampled --effort 0.01 "
        "--precision 1e-6 --time-limit 0.3"
    )
    assert "Stopped short" in done.out and "time limit of 0.3 s" in done.err
    with pytest.raises(InputError, match="not both"):
        evaluate(load_problem("two-sensor"), len, 100, precision=0.1)


def test_a_sample_too_small_for_a_figure_gives_its_bound(cli):
    line = "compare two-sensor --horizon 500 --epsilon 1e-9 --agents das --method plain "
    line += "--episodes 2000 --effort 0.05"
    report = cli(line + " --json").json
    (row,) = report["results"]
    assert not row["resolved"] and row["gap_db"] is None
    assert row["error_db"] == row["error_db_interval"][1] > report["bounds"]["best_db"]
    assert "≤" in cli(line).out


def test_a_difference_from_an_exact_figure_agrees_with_the_columns():
    problem = load_problem("four-sensor", horizon=60)
    exact = evaluate(problem, make("chernoff", problem), method="exact")
    ours = evaluate(problem, make("das", problem), 5_000, method="sampled")
    assert ours.minus(exact).db == ours.error_db - exact.error_db
    assert ours.minus(exact).interval == tuple(np.subtract(ours.error_db_interval, exact.error_db))


def test_a_tilt_that_degenerates_is_given_up(monkeypatch):
    problem = load_problem("two-sensor", horizon=400, epsilon=0.05)
    agent = make("das", problem)
    monkeypatch.setattr(TiltedPlay, "pilot", lambda *_: 1.0)
    counted = iter([0.0])
    real = samplers.effective_episodes
    monkeypatch.setattr(samplers, "effective_episodes", lambda *x: next(counted, real(*x)))
    with pytest.warns(UserWarning, match="degenerate"):
        result = evaluate(problem, agent, 20_000, method="sampled")
    truth = evaluate(problem, agent, method="exact").error_db
    assert result.error_db == pytest.approx(truth, abs=2 * half_width(result))


def test_a_tally_stays_small_and_keeps_the_score():
    random, small, whole = np.random.default_rng(0), Tally(0.05, 0), Tally(0.05, 10**7)
    for _ in range(20):
        part = random.normal(20, 6, 32_000), np.ones(32_000), np.arange(32_000) % GROUPS
        small.add(*part)
        whole.add(*part)
    assert len(small.distribution().values) < len(whole.distribution().values) / 10
    errors = [estimate(tally.distribution(), 0.05).log_error for tally in (small, whole)]
    assert errors[0] == pytest.approx(errors[1], abs=0.002)
