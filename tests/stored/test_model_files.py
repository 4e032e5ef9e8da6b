import pytest

from aht_agents import make
from aht_gym import LiveTest, evaluate, load_problem
from support import recorded


def test_format_1(copy_of):
    copy_of(1)
    problem = load_problem("model.json")
    assert (problem.horizon, problem.epsilon, problem.target) == (6, 0.1, 1)
    assert problem.model.bins == {"heat": (20.5,)}
    assert problem.model.prior.tolist() == [0.2, 0.8]
    assert problem.model.likelihoods[0].tolist() == [[0.3, 0.7], [0.1, 0.9]]


def test_format_2_has_distributions_and_counts(copy_of):
    copy_of(2)
    gauge = load_problem("gauge-stop.toml")
    probabilities, logs = gauge.model.likelihoods[:, 0], gauge.model.log_likelihoods[:, 0]
    assert gauge.penalty == 1000
    assert probabilities[0] @ (logs[0] - logs[1]) == pytest.approx(0.5, rel=1e-3)
    fitted = load_problem("fitted.json")
    assert (fitted.horizon, fitted.model.counts.tolist()) == (4, [[[1, 3]], [[3, 1]]])


def test_format_3_has_classes_and_a_budget(copy_of):
    copy_of(3)
    problem = load_problem("pump.toml")
    assert (problem.model.labels, problem.model.max_uses) == (("sound", "faulty"), (1, 2))
    assert (problem.budget, tuple(problem.costs)) == (3, (1, 2))


def test_format_3_has_a_counted_rule_that_is_quoted_and_followed(copy_of, cli):
    copy_of(3)
    error = recorded(3, "scores")["subjects.json"]["error"]
    assert f"{error:.2%}" in cli("run subjects.json", typed="?\n?\n?\n").err
    for typed, decision in (("no\n100\n", "sound"), ("yes\n110\n21\n", "cracked")):
        assert cli("run subjects.json --json", typed=typed).lines[-1]["decision"] == decision


def test_format_4_has_an_uncertain_table(copy_of):
    copy_of(4)
    assert load_problem("uncertain.json").model.deviation == 0.02
    problem = load_problem("doubted.json")
    error_db = evaluate(problem, make("das", problem), method="exact").error_db
    assert error_db == pytest.approx(recorded(4, "scores")["doubted.json"]["error_db"], abs=1e-9)


@pytest.mark.parametrize("name", ["protocol.json", "machines.json"])
def test_format_4_has_a_protocol(copy_of, name):
    copy_of(4)
    problem = load_problem(name)
    for readings, state in (({"heat": 40}, "sound"), ({"heat": 48}, "worn")):
        test = LiveTest(problem, make("protocol", problem))
        while not test.done:
            test.record(readings.get(test.next_experiment(), 62))
        assert problem.model.labels[test.decision] == state


def test_a_protocol_keeps_its_counted_error(copy_of, cli):
    copy_of(4)
    error = recorded(4, "scores")["machines.json"]["error"]
    assert f"{error:.2%}" in cli("run machines.json", typed="40\n60\n").err


def test_format_5_has_the_usual_readings_of_lots(copy_of):
    copy_of(5)
    for model in (
        load_problem("lots.json").model,
        load_problem("lots.json", trust_table=True).model,
    ):
        assert model.usual_readings("heat") == {"low": 38.5, "high": 50}
        assert model.usual_readings("knocks") == {"values": [0, 1, 2]}


def test_format_5_has_several_probes_a_step(copy_of):
    copy_of(5)
    assert load_problem("probes.json").costs == (1.25, 1.5, 1.75)


def test_a_step_cost_that_was_saved_within_the_costs_poses_the_same_problem(copy_of):
    copy_of(5)
    assert load_problem("step-cost.json") == load_problem("two-sensor", penalty=100, step_cost=10)
