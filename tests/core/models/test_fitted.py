import importlib
import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import gammaln

from aht_agents import make
from aht_gym import (
    FittedModel,
    InputError,
    LiveTest,
    Problem,
    SequentialProblem,
    catalog,
    evaluate,
    fit,
    load_problem,
    save_model,
)
from aht_gym.files.model_file import to_document
from support import ROOT, db, neyman_pearson, normalised

pytestmark = pytest.mark.filterwarnings("ignore::aht_gym.DataWarning")


def drawn(model, rows, seed=0, **options):
    """A model that is fitted to so many rows a label of a binary one."""
    labels = np.repeat(np.arange(model.shape[0]), rows)
    alarms = (
        np.random.default_rng(seed).random((len(labels), model.shape[1]))
        < model.likelihoods[labels, :, 1]
    )
    columns = {
        name: np.where(x, "on", "off") for name, x in zip(model.experiments, alarms.T, strict=True)
    }
    return fit({"truth": labels, **columns}, "truth", subjects=False, **options)


with warnings.catch_warnings(action="ignore"):
    MODEL = drawn(catalog.rare_alarm(), 12, ignore=["C"])


def probability_of(counts):
    """[M]: of one history with these counts [U, Y], by Dirichlet's integral."""

    def log_beta(weights):
        return (gammaln(weights).sum(axis=2) - gammaln(weights.sum(axis=2))).sum(axis=1)

    return np.exp(log_beta(MODEL.concentration + counts) - log_beta(MODEL.concentration))


def counts_of(experiments, outcomes):
    counts = np.zeros(MODEL.shape[1:])
    np.add.at(counts, (experiments, outcomes), 1)
    return counts


def test_the_env_and_a_live_test_average_over_the_tables():
    problem, experiments = Problem(MODEL, 9), [0, 0, 1, 0, 1, 1, 0, 0]
    env, test = gym.make("AHT-Custom-v2", model=problem), LiveTest(problem, make("das", problem))
    env.reset(seed=0)
    steps = [env.step(u) for u in experiments]
    outcomes = [step[4]["outcome"] for step in steps]
    for u, y in zip(experiments, outcomes, strict=True):
        test.record(y, u)
    wanted = normalised(probability_of(counts_of(experiments, outcomes)))
    assert steps[-1][0][:3] == pytest.approx(wanted, rel=1e-5)
    assert list(test.belief.values()) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "sampled", "plain"])
def test_a_score_against_dirichlets_integral(method):
    problem, experiments = Problem(MODEL, 8, 0.1), [0, 1] * 4
    histories = [
        probability_of(counts_of(experiments, x)) for x in itertools.product((0, 1), repeat=8)
    ]
    wanted = db(neyman_pearson(problem, np.array(histories), 0))
    result = evaluate(problem, lambda seen: np.rint(8 * seen[:, -1]).astype(int) % 2, method=method)
    assert result.error_db == pytest.approx(wanted, abs=np.ptp(result.error_db_interval) + 1e-5)


def test_plenty_of_rows_give_the_models_own_error():
    problems = [
        Problem(x, 50)
        for x in (
            catalog.four_sensor(),
            *(drawn(catalog.four_sensor(), 3000, k) for k in range(10)),
        )
    ]
    own, *errors = (evaluate(x, make("das", x), 4096, method="sampled").error_db for x in problems)
    assert np.mean(errors) == pytest.approx(own, abs=0.5)


@pytest.mark.heavy
def test_a_claim_holds_on_the_population(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    honesty = importlib.import_module("honesty")
    fits = list(enumerate(honesty.fits(honesty.POPULATIONS["40 weak columns"](), 30)))
    psi, claimed, true = np.mean([honesty.trial(x, world, k) for k, (x, world) in fits], axis=0)
    assert 0.935 < psi < 0.97 and db(true / claimed) < 1.5
    assert np.mean([honesty.trial(x.trusted, world, k)[0] for k, (x, world) in fits]) < 0.9


def test_a_policy_spreads_its_readings():
    model = drawn(catalog.two_sensor(), 30)
    table = np.repeat(model.likelihoods[:, :1], 3, axis=1)
    twins = FittedModel(type(model.trusted)(table), np.repeat(model.counts[:, :1], 3, axis=1))
    test, asked = LiveTest(Problem(twins, 9), make("das", Problem(twins, 9))), []
    while not test.done:
        asked.append(test.next_experiment())
        test.record(0)
    assert np.unique(asked, return_counts=True)[1].tolist() == [3, 3, 3]


@pytest.mark.filterwarnings("ignore:.*reaches the cap")
def test_the_sequential_env_and_its_score_agree_on_a_fitted_model():
    problem = SequentialProblem(MODEL, 100, horizon=20)
    agent = make("ejs", problem)
    direct = evaluate(problem, agent, 5000, method="sampled")
    through = evaluate(gym.make_vec("AHT-Sequential-v0", 1000, model=problem), agent, 5000)
    assert through.risk == pytest.approx(direct.risk, abs=2 * np.ptp(direct.risk_interval))


def test_counts_are_saved_and_can_be_set_aside():
    save_model(MODEL, "m.json")
    assert load_problem("m.json").model == MODEL != MODEL.trusted
    assert load_problem("m.json", trust_table=True).model == MODEL.trusted
    assert [to_document(x)["format"] for x in (MODEL, MODEL.trusted)] == [3, 1]


def test_an_edited_table_is_not_overruled_by_its_counts_in_silence():
    document = to_document(MODEL)
    document["experiments"]["A"]["0"] = [0.01, 0.99]
    with pytest.raises(InputError, match="edited"):
        load_problem(document)
