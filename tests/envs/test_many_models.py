"""An env with `models` plays each as an env of that model alone would."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from aht_gym import InputError, catalog
from aht_gym._utils import limits, progress
from aht_gym.observations.experiments import LEGAL, OWN_FEATURES

ALIKE = catalog.random_models(3, 3, 3, 2, spread=1.0)
UNLIKE = [catalog.random_model(*shape, spread=1.0) for shape in ((3, 2, 2), (2, 4, 3), (4, 3, 2))]
FIXED = {"id": "AHT-Custom-Dense-v0", "horizon": 4}
STOPPING = {"id": "AHT-Sequential-Dense-v0", "horizon": 5, "penalty": 50}
ROWS = {"observation": "experiments"}
each_kind = pytest.mark.parametrize("kind", [FIXED, STOPPING], ids=["fixed", "sequential"])


def own_action(action, model, decides):
    """By the documented order: 4 experiments, 4 declarations and ℵ. A missing one is action 0."""
    hypotheses, experiments, _ = model.shape
    places = list(range(experiments)) + decides * [*range(4, 4 + hypotheses), 8]
    return places.index(action) if action in places else 0, places


def assert_shows(shown, own):
    np.testing.assert_array_equal(shown[: len(own)], own)
    assert not shown[len(own) :, :OWN_FEATURES].any()
    assert (shown[:, OWN_FEATURES:] == own[0, OWN_FEATURES:]).all()


@each_kind
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize(
    "more",
    [{}, {"decision": "agent", "info": "constant"}, {"max_uses": 3, "max_episode_steps": 3}],
    ids=["rule", "agent", "limited"],
)
def test_each_copy_follows_an_env_of_its_own_model(kind, mode, more):
    options = kind | ROWS | more
    envs = gym.make_vec(num_envs=5, models=UNLIKE, autoreset_mode=mode, **options)
    shown, info = envs.reset(seed=7)
    models = [UNLIKE[k] for k in info["model"]]
    assert info["model"].tolist() == [0, 1, 1, 2, 2]
    alone = [gym.make_vec(num_envs=1, model=x, autoreset_mode=mode, **options) for x in models]
    for k, env in enumerate(alone):
        assert_shows(shown[k], env.reset(seed=7 + k)[0][0])
    envs.action_space.seed(0)
    for _ in range(12):
        actions = envs.action_space.sample()
        masks = envs.action_masks()
        shown, *answers, info = envs.step(actions)
        assert shown in envs.observation_space
        assert info["model"].tolist() == [0, 1, 1, 2, 2]
        ended = answers[1] | answers[2]
        for k, env in enumerate(alone):
            action, places = own_action(actions[k], models[k], "decision" in more)
            assert (
                np.flatnonzero(masks[k]).tolist()
                == np.array(places)[env.action_masks()[0]].tolist()
            )
            observations, *expected, own = env.step([action])
            assert_shows(shown[k], observations[0])
            assert [x[k] for x in answers] == pytest.approx([x[0] for x in expected], abs=1e-5)
            last, own_last = info, own
            if "final_info" in own:
                last, own_last = info["final_info"], own["final_info"]
                assert_shows(info["final_obs"][k], own["final_obs"][0])
                assert UNLIKE[last["model"][k]] is models[k]
            assert {x: last[x][k] for x in own_last} == {x: y[0] for x, y in own_last.items()}
            if mode == "Disabled" and ended[k]:
                env.reset()
        if mode == "Disabled":
            envs.reset(options={"reset_mask": ended})


def play(env, seed=None, **options):
    observation, info = env.reset(seed=seed, options=options)
    steps = [(observation.tolist(), info)]
    ended = False
    while not ended:
        observation, reward, ended, _, info = env.step(len(steps) % 2)
        steps.append((observation.tolist(), reward, info))
    drawn = {step[-1].pop("model", None) for step in steps}
    assert len(drawn) == 1
    return drawn.pop(), steps


@each_kind
def test_a_list_of_one_model_gives_that_models_episodes(kind):
    listed, alone = gym.make(models=ALIKE[:1], **kind), gym.make(model=ALIKE[0], **kind)
    for seed in (3, None, None):
        assert play(listed, seed) == (0, play(alone, seed)[1])


@each_kind
def test_a_single_env_draws_a_model_for_each_episode(kind):
    env = gym.make(models=ALIKE, **kind)
    alone = [gym.make(model=model, **kind) for model in ALIKE]
    for seed in range(8):
        k, steps = play(env, seed, truth=1)
        assert steps == play(alone[k], seed, truth=1)[1]
        assert env.unwrapped.problem == env.unwrapped.problems[k] == alone[k].unwrapped.problem
        assert env.unwrapped.reward_scale == alone[k].unwrapped.reward_scale


def test_the_draw_is_even_and_says_nothing_of_the_truth():
    env = gym.make("AHT-Sequential-v0", models=ALIKE, penalty=50)
    env.reset(seed=0)
    counts = np.zeros((3, 3))
    for _ in range(1800):
        env.reset()
        info = env.step(3)[4]
        counts[info["model"], info["truth"]] += 1
    np.testing.assert_allclose(counts, 200, atol=4 * 200**0.5)


@each_kind
@pytest.mark.parametrize(
    "options", [{"models": UNLIKE, **ROWS}, {"models": ALIKE, "observe_table": True}]
)
def test_it_is_checked_copied_forked_and_rendered_as_any_env(kind, options):
    env = gym.make(render_mode="ansi", **kind, **options).unwrapped
    with pytest.raises(ResetNeeded):
        env.step(0)
    check_env(env, skip_render_check=True)
    _, info = env.reset(seed=5)
    assert env.render().startswith("step 0")
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    fork = env.fork(0)
    assert fork.step(0)[4]["model"] == info["model"]
    assert {play(fork)[0] for _ in range(5)} == {info["model"]}
    first, *others = ([play(one) for _ in range(6)] for one in (env, *twins))
    assert others == [first, first]


def test_a_vector_env_takes_truths_and_is_forked_and_rendered():
    envs = gym.make_vec(num_envs=4, models=UNLIKE, render_mode="ansi", **FIXED, **ROWS)
    envs.reset(seed=0, options={"truth": [1, 0, 1, 0]})
    with pytest.raises(InputError, match=r"Action 4 \(env 3\)"):
        envs.step([0, 0, 0, 4])
    twin = pickle.loads(pickle.dumps(envs))
    envs.fork(0).step([0] * 4)
    assert [len(text.splitlines()) - 3 for text in envs.render()] == [3, 2, 4, 4]
    infos = [[one.step([1] * 4)[4] for _ in range(4)] for one in (envs, twin)]
    assert repr(infos[0]) == repr(infos[1])
    assert infos[0][-1]["truth"].tolist() == [1, 0, 1, 0]
    with pytest.raises(AttributeError, match="its own problem"):
        envs.model  # noqa: B018


@pytest.mark.parametrize("given", [{"models": ALIKE}, {"model": ALIKE[2]}])
def test_the_table_follows_the_observation(given):
    envs = gym.make_vec(num_envs=3, observe_table=True, **FIXED, **given)
    shown, info = envs.reset(seed=0)
    assert ("model" in info) == ("models" in given)
    own, _ = gym.make(model=ALIKE[2], **FIXED).reset(seed=2)
    np.testing.assert_array_equal(shown[2], np.append(own, ALIKE[2].likelihoods).astype("f4"))


def test_gymnasiums_own_vector_env_batches_envs_that_draw():
    envs = gym.make_vec(num_envs=2, vectorization_mode="sync", models=UNLIKE, **FIXED, **ROWS)
    envs.reset(seed=0)
    assert {k for _ in range(40) for k in envs.step([3, 3])[4]["model"]} == {0, 1, 2}


def test_making_it_reports_progress(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_PAUSE_SECONDS", 0)
    shares = []
    with progress.listening(lambda stage, share: shares.append((stage, share))):
        gym.make(models=ALIKE, **FIXED)
    assert [x for stage, x in shares if stage == "the models"] == pytest.approx([1 / 3, 2 / 3, 1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"models": UNLIKE}, "Models 0 and 1 differ in size.*observation='experiments'"),
        ({"models": [ALIKE[0], catalog.random_model(3, 3, 4)]}, "differ in size"),
        ({"model": ALIKE}, "as models="),
        ({"models": []}, "not empty"),
        ({"models": ALIKE[0]}, "a list of `models`"),
        ({"models": ALIKE, "model": ALIKE[0]}, "either one `model`"),
        ({"models": UNLIKE, "target": 2}, r"models\[1\]"),
        ({"models": ALIKE, "observe_table": True, **ROWS}, "is for a vector"),
        ({"models": ALIKE, "true_model": ALIKE}, "true_model is for one"),
        ({"models": ALIKE, "num_envs": 2}, "3 models need num_envs"),
        ({"models": ["nothing"] * (limits.MODELS + 1)}, "models is 4,097, past the limit"),
        ({"models": ALIKE, "num_envs": 3_000_000, "observe_table": True}, "past the limit"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        gym.make_vec(**FIXED | {"num_envs": 3} | options)


def test_too_many_cells_are_refused_before_the_rest_are_read(monkeypatch):
    monkeypatch.setattr(limits, "CELLS_OF_MODELS", 30)
    with pytest.raises(InputError, match="first 2 models, is 36, past the limit"):
        gym.make(models=[*ALIKE[:2], "nothing"], **FIXED)


def test_a_missing_experiment_is_an_illegal_row():
    shown, _ = gym.make_vec(num_envs=3, models=UNLIKE, **FIXED, **ROWS).reset(seed=0)
    assert shown[..., LEGAL].tolist() == [[1, 1, 0, 0], [1, 1, 1, 1], [1, 1, 1, 0]]


@pytest.mark.parametrize("mask", [[False] * 4, [True, False, False, True]])
def test_a_restart_shows_what_observing_anew_would(mask):
    envs = gym.make_vec(num_envs=4, models=UNLIKE, **FIXED, **ROWS)
    envs.reset(seed=0)
    shown = envs.step(np.zeros(4, int))[0]
    restarted = envs.restart(np.array(mask), shown)
    assert np.array_equal(restarted, envs.episodes.observe())
    assert ((restarted != shown).any(axis=(1, 2)) == mask).all()
