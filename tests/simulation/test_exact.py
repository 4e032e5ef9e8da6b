import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, Model, Problem, catalog, evaluate, load_problem
from aht_gym.strategies.paper import Adaptive
from support import db, every_history, literal_das, neyman_pearson, small_problem, under_both

# N: φ of ORS, φ of DAS, DAS's threshold, and its plain ψ and φ
TWO_SENSOR = {
    20: (0.72936087, 0.61309828, -1.108975, 0.95506588, 0.62845425),
    100: (0.18065520, 0.06299663, 0.249406, 0.95016566, 0.06312573),
    200: (1.8366539e-2, 2.6714417e-3, 3.041788, 0.95113570, 2.7256707e-3),
    500: (2.5443678e-5, 3.8773622e-7, 10.649513, 0.98045656, 3.9856240e-7),
}


@pytest.mark.parametrize("horizon", TWO_SENSOR)
def test_two_sensor_reference(horizon):
    problem = load_problem("two-sensor", horizon=horizon)
    ors, das, *same = (
        evaluate(problem, make(name, problem)) for name in ("ors", "das", "das-rs", "chernoff")
    )
    found = (ors.error, das.error, das.threshold, das.plain_psi, 10 ** (das.plain_error_db / 10))
    assert found == pytest.approx(TWO_SENSOR[horizon], rel=2e-6)
    assert {ors.method, das.method} == {"exact"}
    assert das.error_db_interval == (das.error_db, das.error_db)
    assert [result.error for result in same] == pytest.approx([das.error] * 2, rel=1e-9)
    if horizon == 500:
        assert das.minus(ors).db == pytest.approx(-18.17, abs=0.005)


@pytest.mark.parametrize("name", ["ors", "das", "das-rs", "chernoff"])
def test_rare_alarm_reference(name):
    problem = load_problem("rare-alarm", horizon=100)
    assert evaluate(problem, make(name, problem), method="exact").error == pytest.approx(
        0.77358111, rel=1e-7
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_randomised_policy_of_belief_and_time_against_brute_force(seed):
    problem = small_problem(seed, horizon=3)
    experiments = np.arange(problem.model.shape[1])

    def probabilities(first_belief, left):
        weights = 1.1 + np.sin(3 * first_belief + 5 * left * experiments)
        return weights / weights.sum(axis=-1, keepdims=True)

    histories = every_history(problem, lambda belief, step: probabilities(belief[0], 1 - step / 3))
    result = evaluate(
        problem, lambda seen: probabilities(seen[:, :1], seen[:, -1:]), method="exact"
    )
    assert result.error == pytest.approx(
        neyman_pearson(problem, histories, problem.target), rel=1e-5
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:No policy can reach")
def test_the_symmetric_problem_against_brute_force(seed):
    problem = small_problem(seed, horizon=6, symmetric=True, sharpness=0.6)
    prior, histories = problem.model.prior, every_history(problem, literal_das(problem, 0.5))
    result, errors, psis = evaluate(problem, Adaptive(problem, 0.5), method="exact"), [], []
    for i, row in enumerate(result.hypotheses):
        true, false = under_both(problem, histories, i)
        majority = true * prior[i] > false * (1 - prior[i])
        assert row.feasible == (true[majority].sum() >= 1 - problem.epsilon)
        psis.append(min(1 - problem.epsilon, true[majority].sum()))
        errors.append(
            neyman_pearson(problem, histories, i) if row.feasible else false[majority].sum()
        )
    assert [row.psi for row in result.hypotheses] == pytest.approx(psis)
    error = (1 - prior) @ errors
    assert (result.error_db == np.inf) == (not result.feasible)
    reached_db = result.error_db if result.feasible else result.reached_error_db
    assert reached_db == pytest.approx(db(error))
    assert result.inconclusive == pytest.approx(1 - prior @ psis - error, abs=1e-9)
    assert result.feasible == (min(psis) == 1 - problem.epsilon)


def test_a_lattice_is_found_from_the_numbers_alone():
    probabilities = np.array([[4, 2, 1], [1, 2, 4]]) / 7
    problem = Problem(Model(probabilities[[[0, 0], [1, 0], [0, 1]]], [0.5, 0.3, 0.2]), 300)
    assert evaluate(problem, make("das", problem)).method == "exact"


@pytest.mark.filterwarnings("ignore:.*has no figure")
def test_past_the_budget_auto_samples_and_exact_refuses():
    problem = Problem(catalog.random_model(), 200)
    assert evaluate(problem, make("uniform", problem), 100).method == "sampled"
    with pytest.raises(InputError, match=r"past its budget at step [1-9]:"):
        evaluate(problem, make("uniform", problem), method="exact")


def test_hidden_action_streams_are_never_taken_for_exact():
    problem, random = load_problem("two-sensor", horizon=20), np.random.default_rng(0)

    def policy(seen):
        return random.integers(2, size=len(seen))

    with pytest.warns(UserWarning, match="random numbers of its own"):
        assert evaluate(problem, policy, 100).method == "sampled"
    with pytest.raises(InputError, match="random numbers of its own"):
        evaluate(problem, policy, method="exact")
