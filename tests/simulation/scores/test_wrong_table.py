"""Outcomes from another table than the agent's: exact figures, brute force, and coverage."""

import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import (
    InputError,
    LiveTest,
    Model,
    Problem,
    SequentialProblem,
    catalog,
    evaluate,
    load_problem,
    perturbed_models,
    save_model,
)
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from support import model_with_zeros, needs_training, small_problem, small_sequential

pytestmark = pytest.mark.filterwarnings("ignore:.*reaches the cap")


def two_sensors(quiet, loud):
    stated = catalog.two_sensor()
    fires = np.where(stated.likelihoods[:, :, 1] > 0.5, loud, quiet)
    return stated.with_table(np.stack([1 - fires, fires], axis=2))


@pytest.mark.parametrize(
    ("horizon", "quiet", "loud", "psi", "phi"),
    [
        (200, 0.40, 0.60, 0.95113570, 2.7256707e-3),
        (200, 0.42, 0.60, 0.86089432, 3.3503180e-3),
        (200, 0.40, 0.58, 0.95113570, 9.7407629e-3),
        (200, 0.42, 0.58, 0.86089432, 1.0856656e-2),
        (500, 0.40, 0.60, 0.98045656, 3.9856240e-7),
        (500, 0.42, 0.58, 0.87638733, 1.4601010e-5),
        (500, 0.38, 0.62, 0.99855255, 4.5677581e-9),
    ],
)
@pytest.mark.filterwarnings("ignore:Under the true model")
def test_das_on_two_sensors(horizon, quiet, loud, psi, phi):
    problem = load_problem("two-sensor", horizon=horizon)
    true = two_sensors(quiet, loud)
    result = evaluate(problem, make("das", problem), method="exact", true_model=true)
    assert (result.psi, result.error) == pytest.approx((psi, phi), rel=1e-7)


def by_live_tests(problem, agent, true, answers=(), masses=1.0):
    """Each ending's decision, cost, and probability under each hypothesis."""
    test = LiveTest(problem, agent)
    for answer in answers:
        test.record(answer)
    if test.done:
        return [(test.decision, test.spent, masses * np.ones(true.shape[0]))]
    columns = true.likelihoods[:, true.experiments.index(test.next_experiment())].T
    return [
        ending
        for y, column in enumerate(columns)
        for ending in by_live_tests(problem, agent, true, (*answers, y), masses * column)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_the_risk_is_that_of_the_live_test(seed):
    problem = small_sequential(seed, 3, hypotheses=3)
    if seed > 1:
        problem = load_problem(problem, max_uses=3, classes={"a": [0, 2], "b": [1]})
    agent = make("info-gain", problem)
    tables = perturbed_models(problem.model, 0.1, 2, seed)
    losses = problem.losses[problem.model.class_of]
    risks = [
        problem.model.prior @ (masses * (spent + losses[:, decision])) / 2
        for true in tables
        for decision, spent, masses in by_live_tests(problem, agent, true)
    ]
    assert evaluate(problem, agent, true_model=tables).risk == pytest.approx(sum(risks))
    low, high = evaluate(problem, agent, 20_000, method="sampled", true_model=tables).risk_interval
    assert abs((low + high) / 2 - sum(risks)) < high - low


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_stated_model_gives_the_plain_tests_figures(symmetric):
    problem = small_problem(1, 8, hypotheses=3, symmetric=symmetric)
    agent = make("das", problem)
    usual = evaluate(problem, agent)
    same = evaluate(problem, agent, true_model=problem.model)
    assert (same.psi, same.error_db) == pytest.approx((usual.plain_psi, usual.plain_error_db))


@pytest.mark.heavy
@pytest.mark.parametrize(
    "settings",
    [{"horizon": 500}, {"horizon": 150, "target": None}, {"max_error": 1e-7, "horizon": 300}],
    ids=["P1", "P2", "sequential"],
)
def test_intervals_cover(settings):
    model = catalog.two_sensor()
    true = two_sensors(0.38, 0.62)
    if "max_error" in settings or "target" in settings:
        model = Model([[[0.7, 0.3]], [[0.3, 0.7]]])
        true = model.with_table(np.array([[[0.72, 0.28]], [[0.29, 0.71]]]))
        settings = settings | ({"horizon": 80} if "target" in settings else {})
    problem = load_problem(model, **settings)
    agent = make("ejs" if problem.stops else "das", problem)
    result = evaluate(problem, agent, method="exact", true_model=true)
    exact = result.error_db
    assert exact < -70
    thresholds = None if problem.stops else tuple(np.atleast_1d(result.threshold))
    request = Request("sampled", 1000, thresholds=thresholds, true_tables=true.likelihoods[None])
    results = [
        kind_of(problem).score(problem, agent.policy, replace(request, seed=seed))
        for seed in range(200)
    ]
    covered = [x.error_db_interval[0] <= exact <= x.error_db_interval[1] for x in results]
    assert np.mean(covered) >= 0.92


def test_the_envs_draw_a_table_for_each_episode():
    stated = Model([[[0.6, 0.4]], [[0.4, 0.6]]])
    tables = [Model([[[1, 0]], [[1, 0]]]), Model([[[0, 1]], [[0, 1]]])]
    options = {"model": stated, "horizon": 3, "threshold": 1.0, "true_model": tables}
    envs = gym.make_vec("AHT-Custom-v2", 400, **options)
    single = gym.make("AHT-Custom-v2", **options)
    envs.reset(seed=0)
    single.reset(seed=0)
    steps = [envs.step(np.zeros(400, int)) for _ in range(7)]
    outcomes = np.array([step[4]["outcome"] for step in steps])
    assert (outcomes[0] == outcomes[2]).all() and (outcomes[4] == outcomes[6]).all()
    assert 0.4 < np.mean(outcomes[0] == outcomes[4]) < 0.6
    assert set(steps[0][0][:, 0].round(2).tolist()) == set(np.float32([0.6, 0.4]).tolist())
    assert single.step(0)[4]["outcome"] == outcomes[0, 0]
    with pytest.raises(InputError, match="true_model puts in doubt"):
        gym.make("AHT-Custom-v2", reward="shaped", **options)
    first = lambda seen: np.zeros(len(seen), int)  # noqa: E731
    problem = single.unwrapped.problem
    assert evaluate(single, first, 100) == evaluate(problem, first, 100, true_model=tables)


@pytest.mark.filterwarnings("ignore:.*has no figure")
def test_an_outcome_that_the_stated_model_rules_out_gives_no_evidence():
    stated = Model([[[0.5, 0.5, 0]], [[0, 0.5, 0.5]]])
    true = Model([[[0.5, 0.3, 0.2]], [[0, 0.5, 0.5]]])
    problem = Problem(stated, 2, 0.3)
    agent = make("das", problem)
    psi = 0.5 + 0.3 * 0.5  # a first 0 stands, even if a 2 follows; a first 2 stands too
    with pytest.warns(UserWarning, match="ψ = 0.6500, short of 0.7"):
        assert evaluate(problem, agent, true_model=true).psi == pytest.approx(psi)
    sampled = evaluate(problem, agent, 20_000, method="plain", true_model=true)
    assert sampled.psi == pytest.approx(psi, abs=0.015)


def test_a_true_model_must_match_and_another_table_is_refused():
    problem = load_problem("two-sensor", horizon=10)
    agent = make("das", problem)
    table = problem.model.likelihoods
    for true, cause in [
        ("four-sensor", "4 experiments"),
        (Model(table, experiments=["x", "y"]), "names"),
    ]:
        with pytest.raises(InputError, match=cause):
            evaluate(problem, agent, true_model=true)
    turned = Model(table[:, ::-1], experiments=problem.model.experiments[::-1])
    assert evaluate(problem, agent, true_model=turned) == evaluate(
        problem, agent, true_model=problem
    )
    with pytest.raises(InputError, match="true_model"):
        evaluate(Problem(two_sensors(0.42, 0.58), 10), agent)


def test_continuous_readings_are_cut_at_the_stated_edges():
    from scipy.stats import norm

    stated = Model([[norm(0, 1)], [norm(1, 1)]], bins={"0": [0.5]})
    problem = SequentialProblem(stated, budget=1)
    result = evaluate(problem, make("ejs", problem), true_model=Model([[norm(0, 2)], [norm(1, 2)]]))
    assert result.error == pytest.approx(norm.sf(0.25))


def test_perturbed_tables_have_the_spread_asked_for_and_keep_zeros():
    model = Model([[[0.5, 0.5, 0]], [[0, 0.1, 0.9]]])
    tables = np.array([x.likelihoods for x in perturbed_models(model, 0.03, 2000)])
    assert tables[:, 0, 0, 0].std() == pytest.approx(0.03, rel=0.06)
    np.testing.assert_allclose(tables.mean(axis=0), model.likelihoods, atol=0.003)
    assert ((tables == 0) == (model.likelihoods == 0)).all()


@pytest.mark.parametrize("model", [catalog.two_sensor(), model_with_zeros(1, 3)])
@pytest.mark.filterwarnings("ignore:.*has no figure")
def test_an_uncertain_model_claims_what_holds_over_the_tables_that_it_allows(model):
    problem = load_problem(model, horizon=8, epsilon=0.2, table_uncertainty=0.15)
    save_model(problem, "model.json")
    assert load_problem("model.json") == problem
    assert json.loads(Path("model.json").read_text())["format"] == 4
    agent = make("das", problem)
    claim = evaluate(problem, agent)
    tables = perturbed_models(model, 0.15, 3000)
    found = evaluate(problem, agent, 20_000, method="sampled", true_model=tables)
    assert (found.psi, found.error) == pytest.approx(
        (claim.plain_psi, 10 ** (claim.plain_error_db / 10)), abs=0.02
    )


def test_the_commands(cli):
    save_model(two_sensors(0.42, 0.58), "true.json")
    line = "compare two-sensor --horizon 20 --agents das --effort 0.05 "
    one = cli(line + "--true-model true.json --json").json
    assert one["results"][0]["psi"] < 0.95 and one["bounds"]["best_db"] < 0
    assert (
        "No floor" in cli(line + "--true-model true.json --true-model two-sensor --plot a.png").out
    )
    (row,) = cli(line + "--table-error 0.05 --episodes 300 --json").json["table_error"]
    assert row["psi"]["worst"] < row["psi"]["median"]
    Path("s.toml").write_text(
        'problems = "two-sensor"\nhorizons = 20\nagents = "das"\neffort = 0.05'
    )
    cli("sweep s.toml --out out --workers 1 --true-model true.json")
    assert f"{one['results'][0]['psi']:.6f}"[:-1] in Path("out/results.csv").read_text("utf-8")


@needs_training
@pytest.mark.heavy
def test_training_on_randomised_tables(cli):
    line = "train two-sensor --horizon 10 --out run --json "
    assert cli(line + "--table-error 0.02 --steps 20000").json["algo"] == "shared-ppo"
    assert "true_model" in cli(line + "--resume --steps 40000", code=2).err
    assert cli(line + "--resume --steps 40000 --table-error 0.02").json["steps_done"] >= 40_000
