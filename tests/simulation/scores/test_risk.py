import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, Model, SequentialProblem, catalog, evaluate, load_problem
from support import normalised, small_sequential


@pytest.mark.parametrize(
    ("probabilities", "thresholds", "errors", "samples"),
    [
        ((0.05, 0.15), (-2.89671174, 2.58699170), (0.04992947, 0.04979067), (52.368220, 38.253555)),
        ((0.45, 0.55), (-np.log(19), np.log(19)), (0.04697344,) * 2, (135.907968,) * 2),
    ],
)
def test_walds_test_to_six_digits(probabilities, thresholds, errors, samples):
    problem = SequentialProblem(Model([[[1 - p, p]] for p in probabilities]), 1000)
    result = evaluate(problem, make("sprt", problem, thresholds=thresholds), method="exact")
    assert [x["error"] for x in result.by_truth.values()] == pytest.approx(errors, rel=5e-7)
    assert [x["mean_samples"] for x in result.by_truth.values()] == pytest.approx(samples, rel=5e-7)
    assert result.risk == pytest.approx(np.mean(samples) + 1000 * np.mean(errors), rel=5e-7)


def action_streams_policy(problem):
    """Probabilities of every action, ℵ included, that depend on the belief."""
    count, experiments, _ = problem.model.shape

    def probabilities(seen):
        beliefs = seen[:, :count].astype(float)
        weights = np.c_[np.ones((len(seen), experiments)), beliefs**2, 0.2 * beliefs[:, :1]]
        return weights / weights.sum(axis=1, keepdims=True)

    return probabilities


def by_the_tree(problem, policy):
    """The risk, and the probability of error under each truth, from every history."""
    p, prior, (count, experiments, _) = (
        *(getattr(problem.model, key) for key in ("likelihoods", "prior", "shape")),
    )
    errors, paid = np.zeros(count), [0.0]

    def declare(history, choice):
        if choice == count and problem.inconclusive:
            paid.append(problem.inconclusive * history @ prior)
        else:
            errors[:] += history * (np.arange(count) != choice)

    def walk(history, left):
        belief = normalised(history * prior)
        shares = policy(belief[None])[0]
        shares[:experiments] *= left > 0  # masked at the cap
        for action, share in enumerate(normalised(shares)):
            if action >= experiments:
                declare(share * history, action - experiments)
            elif left:
                paid.append(share * problem.costs[action] * history @ prior)
                for probabilities in p[:, action].T:
                    walk(share * history * probabilities, left - 1)

    walk(np.ones(count), problem.horizon)
    return sum(paid) + problem.penalty * errors @ prior, errors


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:.*reaches the cap")
def test_exact_and_sampled_risks_against_the_whole_tree(seed):
    problem = small_sequential(seed, horizon=3)
    policy = action_streams_policy(problem)
    risk, errors = by_the_tree(problem, policy)
    exact, sampled = evaluate(problem, policy, method="exact"), evaluate(problem, policy, 5000)
    assert exact.risk == pytest.approx(risk, rel=1e-5)
    assert [x["error"] for x in exact.by_truth.values()] == pytest.approx(errors, rel=1e-5)
    assert sampled.risk == pytest.approx(risk, abs=np.ptp(sampled.risk_interval))


def test_the_intervals_cover():
    problem = load_problem("two-sensor", penalty=100)
    agent = make("ejs", problem)
    exact = evaluate(problem, agent, method="exact")
    results = [evaluate(problem, agent, 100, seed, method="sampled") for seed in range(100)]
    for key in ("risk", "mean_samples", "error_db"):
        ends = np.array([getattr(result, f"{key}_interval") for result in results])
        assert (
            np.mean((ends[:, 0] <= getattr(exact, key)) & (getattr(exact, key) <= ends[:, 1]))
            >= 0.88
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": 10, "costs": [1, 0]}, "cost of 'B' must be a number"),
        ({"penalty": 10, "costs": [1, -2]}, "cost of 'B' must be a number"),
        ({"penalty": 10, "costs": [1, 1, 1]}, "must be 2 numbers"),
        ({"penalty": 10, "costs": {"C": 1}}, "Unknown experiment"),
        ({"penalty": -1}, "penalty must be"),
        ({"penalty": float("nan")}, "penalty must be"),
        ({"max_error": 1.5}, "greatest error"),
        ({"penalty": 10, "max_error": 0.1}, "just one"),
        ({"max_error": 0.1, "inconclusive": 3}, "goes with a penalty"),
        ({"penalty": 10, "epsilon": 0.1}, "belong to the fixed horizon"),
        ({"penalty": 10, "target": 1}, "belong to the fixed horizon"),
        ({"costs": [1, 2]}, "belongs to the sequential problem"),
    ],
)
def test_a_bad_aim_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        load_problem(catalog.two_sensor(), **options)
