import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, Model, SequentialProblem, catalog, evaluate, load_problem
from support import belief_observation


@pytest.mark.parametrize("name", ["chernoff", "ejs", "info-gain"])
def test_the_cheaper_of_two_equal_sensors_is_chosen(name):
    problem = SequentialProblem(Model([[[0.7, 0.3]] * 2, [[0.3, 0.7]] * 2]), 500, costs=[2, 1])
    seen = np.tile(belief_observation([0.6, 0.4], 0.9), (50, 1))
    assert set(make(name, problem).predict(seen)[0]) == {1}


def test_a_tuned_stop_is_as_good_as_the_best_thresholds():
    problem = SequentialProblem(Model([[[0.6, 0.4]], [[0.4, 0.6]]]), 500)
    steps, ratio = np.arange(1, 30), 1.5  # the gambler's ruin, with walls so many steps away
    errors = 1 / (1 + ratio**steps)
    best = (steps * (1 - 2 * errors) / 0.2 + 500 * errors).min()
    assert evaluate(problem, make("sprt", problem)).risk == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("processes", "normal", "anomalous", "probed"), [(4, 0.3, 0.7, 2), (3, 0.5, 0.999, 0)]
)
def test_dgf_probes_the_first_or_the_second_by_the_divergences(
    processes, normal, anomalous, probed
):
    alarms = np.where(np.eye(processes), anomalous, normal)
    problem = SequentialProblem(Model(np.stack([1 - alarms, alarms], axis=2)), 1000, horizon=50)
    belief = np.array([3, 1, 5, 2][:processes], dtype=float)
    assert make("dgf", problem).predict(belief_observation(belief / belief.sum(), 0.9))[0] == probed


def test_dgf_beats_chernoff_on_a_search_for_two_anomalies():
    problem = SequentialProblem(catalog.gaussian_search(5, 2, 3.0), 1000)
    ours, theirs = (evaluate(problem, make(x, problem), 1000) for x in ("dgf", "chernoff"))
    assert ours.risk_interval[1] < theirs.risk_interval[0]


@pytest.mark.parametrize(
    ("source", "name", "options", "message"),
    [
        ("four-sensor-stop", "sprt", {}, "two hypotheses"),
        ("four-sensor-stop", "dgf", {}, "anomaly search"),
        ("four-sensor-stop", "das-tuned", {}, "belongs to the fixed horizon"),
        ("four-sensor", "sprt", {}, "belongs to the sequential problem"),
        ("four-sensor-stop", "ejs", {"thresholds": (-1, 1)}, "are for sprt"),
        ("multi-easy", "optimal", {}, "at most 4 hypotheses"),
    ],
)
def test_a_baseline_out_of_its_place_is_refused(source, name, options, message):
    with pytest.raises(InputError, match=message):
        make(name, load_problem(source), **options)
