import shutil

import numpy as np
import pytest

from aht_agents import make, train
from aht_agents.policies.controller import Controller, blank_arrays
from aht_gym import InputError, Model, Problem, catalog, evaluate, load_problem
from aht_gym.core.state import State


@pytest.mark.parametrize("target", [0, None])
def test_the_controller_is_equivariant(target):
    random, model = np.random.default_rng(0), catalog.random_model(7, 6, 3)
    rows, columns = np.r_[0, 1 + random.permutation(6)], random.permutation(6)
    problems = [
        Problem(x, 40, target=target) for x in (model, Model(model.likelihoods[rows][:, columns]))
    ]
    arrays = blank_arrays(problems[0])
    arrays |= {key: random.normal(0, 0.3, arrays[key].shape) for key in ("controller", "traits")}
    beliefs = random.normal(0, 2, (7, 500))
    first = Controller(problems[0], arrays).choose(State.at(beliefs, 9))
    second = Controller(problems[1], arrays).choose(State.at(beliefs[rows], 9))
    assert len(set(first)) > 2 and np.mean(columns[second] == first) > 0.99


@pytest.mark.heavy
@pytest.mark.parametrize("start", ["none", "pretrained"])
def test_a_larger_problem_learns_and_resumes_as_if_never_stopped(start):
    problem = Problem(catalog.random_model(7, 6, 3, seed=1), 20)

    def stop(run, done):
        if len(run.history) == 3:
            raise KeyboardInterrupt

    whole = train(problem, "whole", steps=4_000_000, warm_start=start)
    with pytest.raises(KeyboardInterrupt):
        train(problem, "cut", steps=4_000_000, warm_start=start, watcher=stop)
    resumed = train(problem, "cut", resume=True)
    assert whole.algo == "evolution"
    assert [x["error_db"] for x in resumed.history] == [x["error_db"] for x in whole.history]
    if start == "none":
        ours, theirs = (evaluate(problem, make(x, problem), 16_384) for x in ("cut", "das"))
        assert ours.minus(theirs).interval[1] < 0


@pytest.mark.heavy
def test_a_sequential_run_weighs_costs_and_knows_its_problem():
    problem = load_problem("four-sensor", penalty=300, costs=[1, 1, 2, 2])
    train(problem, "run", steps=1)
    shutil.move("run", "moved")
    ours, theirs = (evaluate(problem, make(x, problem), 5000) for x in ("moved", "uniform"))
    assert ours.risk_interval[1] < theirs.risk_interval[0]
    for other in (load_problem("four-sensor"), load_problem(problem, penalty=400)):
        with pytest.raises(InputError, match="moved"):
            make("moved", other)


@pytest.mark.parametrize(
    ("name", "algo"),
    [("four-sensor", "ppo"), ("rare-alarm", "evolution"), ("random-medium", "evolution")],
)
def test_the_default_algorithm_follows_the_problem(name, algo):
    from aht_agents.learning.training import _plan

    assert _plan(load_problem(name), name, "auto", 0, None, None).algo == algo
