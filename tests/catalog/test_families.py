import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aht_gym import InputError, catalog, load_problem
from aht_gym.catalog import entries

FAMILIES = ["anomaly_search", "group_testing", "location_search", "feedback_coding", "random_model"]


def probability_of_one(model, hypothesis, experiment):
    return model.likelihoods[
        model.hypotheses.index(hypothesis), model.experiments.index(experiment), 1
    ]


@pytest.mark.parametrize("name", catalog.names())
def test_every_problem_has_a_working_env(name):
    env = gym.make(entries.ENTRIES[name].env_id, horizon=3)
    assert env.unwrapped.problem == load_problem(name, horizon=3)
    assert env.unwrapped.problem.symmetric == name.startswith(("location", "coding"))
    env.reset(seed=0)
    assert [env.step(0)[2] for _ in range(3)] == [False, False, True]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_familys_page_has_gymnasiums_form_and_it_checks_its_size(family):
    function = getattr(catalog, family)
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "manual" / "env_pages.py"))
    name = next(name for name, entry in entries.ENTRIES.items() if entry.build.args[0] == family)
    page = script["_page"](family, script["_family_sections"](function, [name]))
    for part in (
        "Description",
        "Action Space",
        "Observation Space",
        "Rewards",
        "Episode End",
        "Arguments",
    ):
        assert page.split(f"## {part}\n\n")[1][0] != "#"
    with pytest.raises(InputError, match="limit"):
        function(10**6)


def test_anomaly_probes_are_unequal_and_see_only_their_own_process():
    model = catalog.anomaly_search(3, best=0.9, worst=0.7)
    expected = [[0.1, 0.2, 0.3], [0.9, 0.2, 0.3], [0.1, 0.8, 0.3], [0.1, 0.2, 0.7]]
    assert model.likelihoods[:, :, 1] == pytest.approx(np.array(expected))


def test_a_larger_pool_dilutes_the_signal():
    model = catalog.group_testing(8, dilution=0.5, sensitivity=0.7, false_alarm=0.1)
    assert probability_of_one(model, "item 1", "1 from item 1") == pytest.approx(0.7)
    assert probability_of_one(model, "item 1", "4 from item 7") == pytest.approx(0.4)
    assert probability_of_one(model, "item 3", "4 from item 7") == pytest.approx(0.1)


def test_a_wider_question_is_noisier():
    model = catalog.location_search(8, narrow_noise=0.1, wide_noise=0.25)
    assert model.shape == (8, 14, 2)
    assert probability_of_one(model, "cell 2", "in 2 to 2") == pytest.approx(0.9)
    assert probability_of_one(model, "cell 2", "in 4 to 7") == pytest.approx(0.25)


def test_four_messages_have_every_map():
    model = catalog.feedback_coding(4, flip_zero=0.1, flip_one=0.3)
    assert model.shape == (4, 14, 2)
    assert [
        probability_of_one(model, f"message {m}", "send 0110") for m in range(4)
    ] == pytest.approx([0.1, 0.7, 0.7, 0.1])


def test_a_random_model_is_fixed_by_its_seed():
    assert (
        catalog.random_model(seed=3) == catalog.random_model(seed=3) != catalog.random_model(seed=4)
    )


def test_ranked_arms_are_spread_as_the_continuous_prior_is():
    model = load_problem("ranked-arms").model
    means = np.array([name.split() for name in model.hypotheses], dtype=float)
    assert model.shape == (240, 4, 20)
    assert (model.class_of == means.argmax(axis=1)).all()
    assert model.likelihoods @ (np.arange(20) / 5 - 1.1) == pytest.approx(means, abs=0.01)
    expected = 0.4 * np.arange(4) + 0.4 * np.arange(1, 5) / 5  # of the order statistics
    assert np.sort(means).mean(axis=0) == pytest.approx(expected, abs=0.015)
    assert "ranked-arms" not in catalog.names(sequential=True) + catalog.names(single_use=True)


def test_ranked_arms_keep_to_the_limit_on_hypotheses():
    assert catalog.ranked_arms(5).shape[0] == 960
    for arguments in ((7,), (5, 9)):
        with pytest.raises(InputError, match="past the limit"):
            catalog.ranked_arms(*arguments)
