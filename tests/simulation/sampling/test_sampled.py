import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, Problem, catalog, evaluate, load_problem
from aht_gym.simulation.results.error_results import as_reached
from aht_gym.strategies.paper import Adaptive
from support import db, every_history, literal_das, neyman_pearson, small_problem

# N: the error in dB of ORS, DAS-RS and DAS, and the half-width of its interval
FOUR_SENSOR = {
    100: (-10.79, -15.01, -15.27, 0.03),
    200: (-25.56, -35.02, -35.39, 0.04),
    500: (-69.03, -94.92, -95.49, 0.11),
}


def half_width(result):
    return (result.error_db_interval[1] - result.error_db_interval[0]) / 2


def sampled(problem, agent, episodes, seed=0, method="sampled"):
    return evaluate(
        problem,
        make(agent, problem) if isinstance(agent, str) else agent,
        episodes,
        seed,
        method=method,
    )


@pytest.mark.parametrize("horizon", FOUR_SENSOR)
def test_four_sensor_reference(horizon):
    problem, (*errors, half) = load_problem("four-sensor", horizon=horizon), FOUR_SENSOR[horizon]
    for name, error in zip(("ors", "das-rs", "das"), errors, strict=True):
        result = sampled(problem, name, 20_000)
        assert result.error_db == pytest.approx(error, abs=2 * np.hypot(half, half_width(result)))
        assert half_width(result) < 0.5
    chernoff = {100: -12.007, 200: -25.733, 500: -64.115}[horizon]
    assert evaluate(problem, make("chernoff", problem)).error_db == pytest.approx(
        chernoff, abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "errors"),
    [("two-sensor", (-21.5, -27.25, -27.25)), ("four-sensor", (-28.5, -34.6, -36.55))],
)
@pytest.mark.heavy
def test_symmetric_reference(name, errors):
    problem = load_problem(name, target=None)
    found = [evaluate(problem, make(agent, problem)).error_db for agent in ("ors", "das-rs", "das")]
    assert found == pytest.approx(errors, abs=0.3)


@pytest.mark.parametrize("seed", range(8))
def test_against_brute_force(seed):
    problem = small_problem(seed, horizon=6)
    truth = neyman_pearson(
        problem, every_history(problem, literal_das(problem, 0.4)), problem.target
    )
    result = sampled(problem, Adaptive(problem, 0.4), 50_000)
    assert result.error_db == pytest.approx(db(truth), abs=2 * half_width(result))


def test_against_counting_wrong_declarations_in_the_env():
    problem, count = load_problem("four-sensor", horizon=40), 100_000
    agent = make("das", problem)
    result = evaluate(problem, agent)
    env = gym.make_vec("AHT-Custom-v2", count, model=problem, threshold=result.threshold)
    observations, _ = env.reset(seed=0)
    for _ in range(40):
        observations, _, _, _, info = env.step(agent.predict(observations)[0])
    declared, true = info["decision"] == 0, info["truth"] == 0
    assert declared[true].mean() == pytest.approx(result.plain_psi, abs=0.005)
    assert declared[~true].mean() == pytest.approx(10 ** (result.plain_error_db / 10), abs=0.008)


@pytest.mark.parametrize(
    ("problem", "episodes", "highest"),
    [
        (load_problem("four-sensor", horizon=30), 2_000, 0.985),
        (load_problem("two-sensor", horizon=100), 2_000, 0.985),
        (load_problem("two-sensor", horizon=200, target=None), 1_000, 0.985),
        (load_problem("two-sensor", horizon=30, target=None), 1_000, 0.985),  # infeasible
        (Problem(catalog.two_sensor(0.9), 150), 300, 1),  # the quantile's noise is all there is
        (load_problem("coding-easy"), 200, 1),  # several noisy errors, whose biases add up
        (load_problem("two-sensor", horizon=50), 20, 1),  # too few to see the quantile at all
    ],
)
@pytest.mark.heavy
def test_the_plain_interval_covers_the_exact_error(problem, episodes, highest):
    agent = make("das-rs", problem)
    truth = as_reached(evaluate(problem, agent, method="exact").to_dict())["error_db"]
    results = [sampled(problem, agent, episodes, seed, "plain") for seed in range(400)]
    intervals = np.array([as_reached(x.to_dict())["error_db_interval"] for x in results])
    assert 0.915 <= np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])) <= highest


def test_the_paired_interval_covers_and_is_narrower():
    problem = load_problem("four-sensor", horizon=24)
    agents = [make(name, problem) for name in ("das", "das-rs")]
    truth = np.subtract(*(evaluate(problem, agent, method="exact").error_db for agent in agents))
    pairs = [
        [sampled(problem, agent, 4_000, seed, "plain") for agent in agents] for seed in range(400)
    ]
    low, high = np.array([a.minus(b).interval for a, b in pairs]).T
    assert 0.915 <= np.mean((low <= truth) & (truth <= high)) <= 0.985
    assert np.mean(high - low) / 2 < half_width(pairs[0][0])


def test_threads_and_the_route_to_the_policy_change_nothing(monkeypatch):
    problem = load_problem("four-sensor", horizon=30)
    agent = make("das", problem)
    first = sampled(problem, agent, 30_000)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert sampled(problem, agent, 30_000) == first
    assert sampled(problem, lambda seen: agent.predict(seen)[0], 30_000).error_db == pytest.approx(
        first.error_db
    )
    assert sampled(problem, agent, 30_000, seed=1).error_db != first.error_db


@pytest.mark.parametrize("accuracy", [0.6, 0.999])
@pytest.mark.filterwarnings("ignore:.*has no figure")
def test_a_long_horizon_stays_finite(accuracy):
    result = sampled(Problem(catalog.two_sensor(accuracy), 10_000, 0.05), "das", 400)
    rate = 10 / np.log(10) * (accuracy - 0.5) * np.log(accuracy / (1 - accuracy))
    assert result.error_db == pytest.approx(-10_000 * rate, rel=0.1)
    assert result.error_db_interval[0] <= result.error_db <= result.error_db_interval[1] < 0


@pytest.mark.parametrize(
    ("agent", "keywords", "message"),
    [
        ("das", {}, "aht_agents.make"),
        (lambda seen: 0, {}, r"batch of \d+ observations"),
        (lambda seen: np.full(len(seen), 2), {}, "out of the range"),
        (lambda seen: np.full((len(seen), 2), 0.7), {}, "sum to 1"),
        (make("das", load_problem("four-sensor")), {}, "was made for"),
        (make("das", load_problem("two-sensor")), {"episodes": 10**9}, "limit"),
        (make("das", load_problem("two-sensor")), {"seed": -1}, "seed"),
        (make("das", load_problem("two-sensor")), {"method": "exat"}, "Did you mean 'exact'"),
    ],
)
def test_bad_requests_are_refused(agent, keywords, message):
    with pytest.raises(InputError, match=message):
        evaluate(load_problem("two-sensor"), agent, **{"episodes": 10} | keywords)
