"""Sure outcomes: the least cost of being certain, against known figures."""

import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, LiveTest, Model, catalog, evaluate, load_problem, replay, theory
from aht_gym.bounds.common import hypothesis_sets
from aht_gym.bounds.sequential.huffman import certainty_floor

PRIOR = [0.70, 0.01, 0.02, 0.10, 0.05, 0.12]
ROWS = np.array([[*map(int, x)] for x in ("00000", "01001", "00110", "10011", "11000", "11110")])
FAULTS = Model(np.eye(2)[ROWS], PRIOR)
SUBSETS = Model(catalog.twenty_questions(6, None).likelihoods, PRIOR)


@pytest.mark.parametrize(
    ("model", "costs", "tests"),
    [
        (FAULTS, None, 2.18),
        (FAULTS, [1, 3, 1, 2, 5], 4.43),
        (SUBSETS, None, 1.59),
        (catalog.mastermind(2, 4), None, 36 / 16),
        (catalog.mastermind(3, 3), None, 54 / 27),
        (catalog.mastermind(3, 4), None, 162 / 64),
        (catalog.noiseless_pools(3), None, 1.627),
        (catalog.noiseless_pools(4), None, 2.017),
    ],
)
def test_the_least_cost_of_certainty(model, costs, tests):
    problem = load_problem(model, max_error=0, costs=costs)
    result = evaluate(problem, make("optimal", problem))
    assert (result.risk, result.error, result.feasible) == (pytest.approx(tests), 0, True)
    assert theory.bounds(problem).risk_floor == pytest.approx(tests)
    assert certainty_floor(problem) <= tests


def test_tests_that_can_miss():
    model = Model(np.stack([1 - 0.9 * ROWS, 0.9 * ROWS], axis=2), PRIOR, max_uses=1)
    problem = load_problem(model, penalty=50)
    assert evaluate(problem, make("optimal", problem)).risk == pytest.approx(3.5009, abs=5e-5)
    with pytest.raises(InputError, match="may both remain: '0' and '1'"):
        load_problem(model, max_error=0)


def test_past_its_reach_it_refuses_and_the_huffman_code_gives_the_floor(monkeypatch):
    monkeypatch.setattr(hypothesis_sets, "MOST_BRANCHES", 100)
    model = SUBSETS.replace(max_uses=1)
    for aim in ({"max_error": 0}, {"penalty": 1e4}):
        problem = load_problem(model, **aim)
        floors = theory.bounds(problem)
        assert (floors.risk_floor, floors.best) == (pytest.approx(1.59), "the Huffman code")
        with pytest.raises(InputError, match="limit"):
            make("optimal", problem)


def test_more_than_64_hypotheses():
    bits = np.arange(128)[:, None] >> np.arange(7) & 1
    problem = load_problem(Model(np.eye(2)[bits]), max_error=0)
    assert theory.bounds(problem).risk_floor == pytest.approx(7)


def test_an_unavailable_test_is_planned_around():
    problem = load_problem(FAULTS, max_error=0, max_uses=1)
    for truth, row in enumerate(ROWS):
        test = LiveTest(problem, make("optimal", problem))
        test.mark_unavailable()
        while not test.done:
            test.record(str(row[int(test.next_experiment())]))
        assert test.decision == truth


def test_an_impossible_reading_costs_no_step_and_is_counted_in_a_replay():
    table = np.eye(3)[[[0, 0], [1, 0], [1, 1], [0, 2]]]
    problem = load_problem(Model(table, experiments=["a", "b"]), max_error=0, max_uses=1)
    test = LiveTest(problem, make("optimal", problem))
    test.record("1", "a")
    with pytest.raises(InputError, match="No hypothesis that remains gives '2'"):
        test.record("2", "b")
    test.record("1", "b")
    assert (test.steps, test.decision) == (2, 2)
    rows = {"y": [*"01230"], "a": [*"01100"], "b": [*"00121"]}
    found = replay(problem, lambda seen: (seen[:, -3] == 0) * 1, rows, "y")
    assert (found.impossible, found.agrees) == (1, False)
