"""A user's script. CI checks it with `mypy --strict`, and never runs it."""

from typing import assert_type

import aht_agents
from aht_gym import (
    LiveTest,
    Model,
    Problem,
    Result,
    SequentialProblem,
    SequentialResult,
    TextEnv,
    TextResult,
    catalog,
    evaluate,
    fit,
    load_problem,
    theory,
)

problem = load_problem("four-sensor", horizon=100)
agent = aht_agents.make("das", problem)
result = evaluate(problem, agent)
assert_type(result.error_db, float)
assert_type(result.minus(result).interval, tuple[float, float])

symmetric = load_problem(catalog.two_sensor(), target=None)
assert_type(symmetric, Problem)
assert_type(evaluate(symmetric, agent, precision=0.1), Result)
assert_type(theory.bounds(symmetric).best_db, float)

sequential = load_problem("two-sensor", penalty=1000, costs=[1, 2])
assert_type(sequential, SequentialProblem)
assert_type(evaluate(sequential, agent, episodes=1000), SequentialResult)
assert_type(theory.bounds(sequential).risk_floor, float)

assert_type(fit("rows.csv", "state", subjects=True, penalty=100), Model)
assert_type(LiveTest(problem, agent).next_experiment(), str)
assert_type(evaluate(TextEnv(), lambda conversation: "DECLARE 0"), TextResult)

# Under --strict an unused "ignore" is an error, so these mistakes must be caught.
evaluate(problem, agent, precission=0.1)  # type: ignore[call-overload]
print(result.eror_db)  # type: ignore[union-attr]
