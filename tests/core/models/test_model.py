import copy
import pickle

import numpy as np
import pytest

from aht_gym import FittedModel, InputError, Model, Problem, catalog, load_problem

GOOD = [[[0.6, 0.4]], [[0.4, 0.6]]]


@pytest.mark.parametrize(
    ("likelihoods", "keywords", "message"),
    [
        ([[[np.nan, 0.4]], [[0.4, 0.6]]], {}, "not finite: NaN"),
        ([[[1.2, -0.2]], [[0.4, 0.6]]], {}, "outcome '1' .* negative"),
        ([[[0.6, 0.4]], [[0.4, 0.3, 0.3]]], {}, "ragged"),
        ([[[0.6, 0.39]], [[0.4, 0.6]]], {}, "sum to 0.99"),
        ([[0.6, 0.4]], {}, "shape"),
        ([[[0.6, 0.4]]], {}, "at least 2 hypotheses"),
        ([[["a", "b"]], [["c", "d"]]], {}, "numbers only"),
        (GOOD, {"prior": [1, 0]}, "above 0"),
        (GOOD, {"prior": [0.5, 0.6]}, "sums to 1.1"),
        (GOOD, {"prior": {"0": 1.0}}, "leaves out '1'"),
        (GOOD, {"hypotheses": ["a", "a"]}, "Duplicate"),
        (GOOD, {"hypotheses": ["a", "\x1b[2J"]}, "control character"),
        (GOOD, {"outcomes": ["lo", "hi"], "bins": {"0": [1, 2]}}, "needs 1 bin edges"),
        (GOOD, {"bins": {"0": [1]}}, "taken for readings"),
        (np.broadcast_to(0.5, (1000, 4000, 1000)), {}, "past the limit"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(likelihoods, keywords, message):
    with pytest.raises(InputError, match=message):
        Model(likelihoods, **keywords)


def test_rounded_rows_are_renormalised():
    model = Model([[[0.333] * 3], [[0.5, 0.25, 0.25]]])
    assert model.likelihoods[0, 0] == pytest.approx([1 / 3] * 3, abs=1e-15)


def test_smoothing_mends_a_zero_but_not_an_outcome_that_never_occurs():
    model = Model([[[1, 0, 0]], [[0.4, 0.6, 0]]], smoothing=0.01)
    assert model.likelihoods[0, 0] == pytest.approx([1.01 / 1.02, 0.01 / 1.02, 0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_model_is_an_immutable_value(clone):
    source = np.array(GOOD)
    model = Model(source)
    source[0, 0] = 0.5
    twin = clone(model)
    assert twin == Model(GOOD) != Model(GOOD, [0.3, 0.7])
    assert hash(twin) == hash(model)
    with pytest.raises(ValueError, match="read-only"):
        twin.likelihoods[0, 0, 0] = 1
    with pytest.raises(AttributeError):
        twin.prior = None


@pytest.mark.filterwarnings("ignore:No experiment separates")
@pytest.mark.parametrize("aim", [{"target": None}, {"penalty": 50, "step_cost": 1}])
@pytest.mark.parametrize("form", [{}, {"fitted": True}, {"table_uncertainty": 0.1}, {"probes": 2}])
def test_every_form_of_model_and_problem_stays_immutable_once_twins_are_merged(form, aim):
    counts = np.array([[[6, 2], [1, 7]], [[2, 6], [4, 4]], [[2, 6], [4, 4]]])
    model = Model((counts + 0.5) / 9)
    model = FittedModel(model, counts) if "fitted" in form else model
    problem = load_problem(model, **aim, **{} if "fitted" in form else form)
    assert problem.model.labels == problem.model.trusted.hypotheses == ("0", "1 or 2")
    for twin in (problem, pickle.loads(pickle.dumps(problem))):
        assert {twin} == {problem}
        for value in (twin, twin.model, twin.model.trusted):
            for name in ("horizon", "max_uses", "name", "labels"):
                with pytest.raises(AttributeError, match="immutable"):
                    setattr(value, name, None)
        assert not any(x.flags.writeable for x in vars(twin.model).values() if hasattr(x, "T"))


def test_a_fitted_model_takes_nothing_that_was_worked_out_for_its_table():
    counts = np.array([[[6, 2]], [[2, 6]]])
    used, fresh = Model((counts + 0.5) / 9), Model((counts + 0.5) / 9)
    assert used.llr_bound != FittedModel(used, counts).llr_bound
    assert FittedModel(used, counts).llr_bound == FittedModel(fresh, counts).llr_bound


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"horizon": 0}, "at least 1"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": True}, "whole number"),
        ({"horizon": 10**9}, "limit"),
        ({"epsilon": 0}, "strictly between"),
        ({"epsilon": np.nan}, "strictly between"),
        ({"target": 2}, "use 0 to 1"),
        ({"target": "lek"}, "Did you mean 'leak'"),
    ],
)
def test_a_bad_problem_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        Problem(Model(GOOD, hypotheses=["safe", "leak"]), **keywords)


def test_twins_that_could_be_declared_are_declared_together():
    model = Model([*GOOD, GOOD[1]], hypotheses=["a", "b", "c"])
    assert Problem(model).declarable == (0,)
    with pytest.warns(UserWarning, match="'b or c'"):
        assert Problem(model, target=None).model.labels == ("a", "b or c")


def test_the_default_epsilon_follows_the_horizon_and_a_given_one_stays():
    problem = Problem(catalog.two_sensor())
    assert (problem.horizon, problem.epsilon, problem.target) == (200, 0.05, 0)
    assert load_problem(problem, horizon=500).epsilon == 0.02
    assert load_problem(Problem(problem.model, epsilon=0.1), horizon=500).epsilon == 0.1
