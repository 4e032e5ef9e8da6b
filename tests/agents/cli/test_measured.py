"""What is printed is what was measured."""

from pathlib import Path

import numpy as np
import pytest

from aht_agents import make
from aht_agents.studies.comparison import on_variants
from aht_gym import Model, Problem, SequentialProblem, evaluate, load_problem, save_model
from aht_gym.simulation.request import Request
from support import COMMAND, run_python

pytestmark = pytest.mark.filterwarnings("ignore:.*reaches the cap")


def test_a_point_under_the_floor_is_left_there(cli):
    fires = np.random.default_rng(1).uniform(0.05, 0.95, (3, 6))
    problem = Problem(Model(np.stack([fires, 1 - fires], axis=2), max_uses=1), 4, 0.1)
    save_model(problem, "model.json")
    gaps = []
    for seed in range(6):
        line = f"compare model.json --agents optimal --method sampled --episodes 300 --seed {seed}"
        (row,) = cli(line + " --json").json["results"]
        measured = evaluate(problem, make("optimal", problem), 300, seed, method="sampled")
        assert row["error_db"] == pytest.approx(measured.error_db)
        gaps.append(row["gap_db"])
    assert min(gaps) < 0


def test_smaller_budgets_keep_the_cap():
    problem = load_problem("fault-diagnosis", budget=12, horizon=2)
    agent = make("optimal", problem)
    whole = evaluate(problem, agent).risk
    assert min(row["risk"] for row in on_variants(problem, [agent], Request())) >= whole - 1e-9


def test_an_interval_allows_for_a_branch_that_was_not_seen():
    table = [[[0.8999, 1e-4, 0.1], [0.99, 0, 0.01]], [[0.1, 1e-4, 0.8999], [0.01, 0, 0.99]]]
    problem = SequentialProblem(Model(table, max_uses=1), 100, costs=[1, 20])
    agent = make("optimal", problem)
    risk = evaluate(problem, agent, method="exact").risk
    intervals = [
        evaluate(problem, agent, 2000, k, method="sampled").risk_interval for k in range(40)
    ]
    assert sum(low <= risk <= high for low, high in intervals) >= 37


def test_a_few_episodes_cost_few_calls_and_warn():
    asked = []

    def policy(observations):
        asked.append(len(observations))
        return (observations[:, 2] > observations[:, 1]).astype(int)

    with pytest.warns(UserWarning, match="too few"):
        result = evaluate(load_problem("two-sensor", horizon=20), policy, 30, method="plain")
    assert not result.resolved
    assert sum(asked) < 4 * 30 * 20


def test_a_resumed_test_asks_what_it_would_have(cli):
    rows = "".join(f"t{k},0.3,0.{60 + k}\n" for k in range(8))
    Path("model.csv").write_text("experiment,ok,bad\n" + rows)
    line = "run model.csv --max-uses 1 --penalty 300 --agent uniform --json --log log.jsonl"
    before = cli(line, code=1, typed="1\n?\n").lines[-1]
    assert cli(line, code=1).lines[-1] == before


def test_a_console_that_lacks_our_symbols_gets_escapes():
    line = "compare two-sensor --horizon 5 --agents ors --effort 0.01"
    printed = run_python(*COMMAND[1:], *line.split(), env={"PYTHONIOENCODING": "ascii"})
    assert "\\u03b5 = 0.05" in printed and "exact" in printed


def test_a_penalty_at_the_limit_is_allowed():
    assert load_problem("two-sensor", penalty=1e15, horizon=5).penalty == 1e15
