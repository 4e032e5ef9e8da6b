"""`explain`, the map, and which agents have a memory."""

import itertools
import re
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.text import Text

from aht_agents import compare, explain, make, plot_policy_map
from aht_gym import Model, Policy, State, evaluate, load_problem
from aht_gym.catalog import entries
from aht_gym.observations.observers import observation_space
from support import needs_training, normalised, small_problem, small_sequential

pytestmark = pytest.mark.filterwarnings("ignore:.*(has no figure|reaches the cap)")


def by_name(found):
    return {row["agent"]: row for row in found.results}


def test_ors_and_das_rs_use_the_max_min_mix(cli):
    report = cli("explain four-sensor --horizon 40 --agents ors,das-rs,das --json").json
    ors, restricted, das = (np.array(row["usage"]) for row in report["results"])
    assert ors.shape == (40, 4) and ors[:, 2:] == pytest.approx(0.5, abs=0.035)
    assert restricted[10:].mean(axis=0) == pytest.approx([0, 0, 0.5, 0.5], abs=0.03)
    assert not ors[:, :2].any() and not restricted[:, :2].any()
    assert das.sum(axis=1) == pytest.approx(1)
    assert report["results"][1]["agreement"]["ors"] == pytest.approx(0.5, abs=0.01)


def test_the_quantile_of_das_on_two_sensor_is_its_threshold():
    (row,) = explain(load_problem("two-sensor", horizon=200), "das").results
    assert row["confidence_quantile"][-1] == row["threshold"] == pytest.approx(3.041788, abs=1e-6)
    below = np.array(row["last_confidence"]) < row["threshold"]
    assert np.array(row["last_confidence_cdf"])[below].max() <= 1 - 0.95113570 + 1e-8


def choice_of(policy, belief, step, actions):
    """At the cap, each of these policies makes the Bayes decision."""
    problem = policy.problem
    if step == problem.horizon:
        losses = [*(problem.penalty * (1 - belief)), problem.inconclusive or np.inf]
        return np.eye(actions)[problem.model.shape[1] + np.argmin(losses)]
    (choice,) = policy.choose(State.at(np.log(belief)[:, None], step))
    return np.eye(actions)[choice] if np.ndim(choice) == 0 else choice


@pytest.mark.parametrize(
    "seed", [0, 1, 2, 3, *(pytest.param(x, marks=pytest.mark.heavy) for x in (4, 5))]
)
def test_usage_and_agreement_against_the_whole_tree(seed):
    stops = seed >= 3
    problem = small_sequential(seed) if stops else small_problem(seed, symmetric=seed == 1)
    model = problem.model
    agents = {name: make(name, problem) for name in ("ejs", "uniform")}
    count = model.shape[1]
    actions = count + (model.shape[0] + 1) * stops
    found = by_name(explain(problem, agents, episodes=40_000 // len(problem.declarable), seed=seed))
    truths = normalised(np.isin(range(model.shape[0]), problem.declarable) * model.prior)
    for name, other in itertools.permutations(agents):
        uses, alike, choices = np.zeros((problem.horizon + 1, count)), 0, 0
        paths = [np.ones(model.shape[0])]
        for step in range(problem.horizon + stops):
            longer = []
            for path in paths:
                belief = normalised(path * model.prior)
                ours, theirs = (
                    choice_of(agents[x].policy, belief, step, actions) for x in (name, other)
                )
                ours, theirs = (np.pad(x, (0, actions - len(x))) for x in (ours, theirs))
                uses[step] += path @ truths * ours[:count]
                alike, choices = alike + path @ truths * (ours @ theirs), choices + path @ truths
                for u in np.flatnonzero(ours[:count]):
                    longer += [path * ours[u] * p for p in model.likelihoods[:, u].T]
            paths = longer
        row = found[name]
        seen = np.reshape(row["usage"], (-1, count)) * np.c_[row["running"]]
        assert np.pad(seen, ((0, len(uses) - len(seen)), (0, 0))) == pytest.approx(uses, abs=0.012)
        assert row["agreement"][other] == pytest.approx(alike / choices, abs=0.012)


def test_the_confidence_of_one_coin_has_the_binomials_quantiles():
    from scipy.stats import binom

    problem = load_problem(Model([[[0.3, 0.7]], [[0.7, 0.3]]], [0.2, 0.8]), horizon=6, epsilon=0.2)
    (row,) = explain(problem, [lambda seen: np.zeros(len(seen), int)], episodes=50_000).results
    steps = np.arange(7)
    for key, level in (("confidence_median", 0.5), ("confidence_quantile", 0.2)):
        heads = binom.ppf(level, steps, 0.7)
        assert row[key] == pytest.approx((2 * heads - steps) * np.log(7 / 3))


@pytest.mark.heavy
def test_two_copies_play_alike_and_the_stop_is_that_of_the_score():
    problem = load_problem("two-sensor", penalty=30)
    agent = make("ejs", problem)
    first, second = explain(problem, {"a": agent, "b": agent}).results
    assert first["usage"] == second["usage"] and first["agreement"] == {"b": 1}
    assert sum(first["running"]) == pytest.approx(evaluate(problem, agent).mean_samples, rel=0.05)


def counting(seen, state=None, episode_start=None):
    return np.zeros(len(seen), int), 1 if state is None else state + 1


def with_a_hidden_clock():
    clock = [0]

    def act(seen):
        clock[0] = 0 if seen[0, -1] == 1 else clock[0] + 1
        return np.full(len(seen), clock[0] % 2)

    return act


class Remembering(Policy):
    markov = False

    def choose(self, state):
        return np.zeros(len(state.steps), int)


def test_an_agent_with_a_memory_is_not_asked_about_anothers_states():
    problem = load_problem("two-sensor", horizon=6)
    agents = {"counting": counting, "hidden": with_a_hidden_clock(), "own": Remembering(problem)}
    agents |= {"plain": lambda seen: np.zeros(len(seen), int), "das": "das"}
    found = by_name(explain(problem, agents, episodes=200))
    asked = {name for name, share in found["das"]["agreement"].items() if share is not None}
    assert asked == {"plain"} and found["counting"]["agreement"]["plain"] == 1
    assert found["hidden"]["usage"] == [[1, 0], [0, 1]] * 3


def test_the_env_says_what_agents_read_and_where_outcomes_come_from():
    def second_if_counts(seen):
        return np.full(
            len(seen), int(not np.allclose(seen[0, :3].sum(), 1) or not seen[0, :3].all())
        )

    env = gym.make("AHT-TwoSensor-v2", horizon=8, observation="counts")
    found = explain(env, {"mine": second_if_counts, "das": "das"}, episodes=200)
    assert by_name(found)["mine"]["shares"] == [0, 1]
    assert by_name(found)["das"]["agreement"]["mine"] == pytest.approx(
        found.results[1]["shares"][1]
    )
    assert "It never uses A" in str(found).split("das does")[0]
    as_dict = {"agent": second_if_counts, "observation": "counts"}
    assert explain(env.unwrapped.problem, as_dict, episodes=200).results[0]["shares"] == [0, 1]
    (row,) = explain(env.unwrapped.problem, second_if_counts, observation="counts").results
    assert row["shares"] == [0, 1]
    table = np.array(env.unwrapped.problem.model.likelihoods)[[1, 0, 2]]
    swapped = env.unwrapped.problem.model.with_table(table)
    with pytest.warns(UserWarning, match="Under the true model"):
        (row,) = explain(
            gym.make("AHT-TwoSensor-v2", horizon=60, true_model=swapped), "das"
        ).results
    assert row["confidence_median"][-1] < 0 and not row["score"]["feasible"]


def test_errors_at_different_psi_have_no_winner_and_a_cost_is_called_one():
    problem = load_problem("two-sensor", horizon=8)
    found = explain(problem, "das,ors", true_model=problem.model)
    assert "under the true model" in found.heading
    assert "wins" not in str(found) and str(found).count("ψ = 0.95") == 2
    capped = load_problem("two-sensor", max_error=0.4)
    assert re.search(r"ejs: cost .*; error ", str(explain(capped, "ejs", episodes=500)))


def posed(stops):
    env_id, options = ("AHT-Sequential-v0", {"penalty": 20}) if stops else ("AHT-Custom-v2", {})
    return {"id": env_id, "model": "two-sensor", "horizon": 7, "decision": "rule", **options}


def by_the_belief(seen):
    return (seen[:, 2] > seen[:, 1] + 1e-4).astype(int)


class Swapped(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


def stacked(env):
    return gym.wrappers.FrameStackObservation(Swapped(env), 2)


@pytest.mark.parametrize("stops", [False, True])
@pytest.mark.parametrize("mode", ["single", "sync", pytest.param("async", marks=pytest.mark.heavy)])
def test_behind_wrappers_an_agent_plays_the_same_episodes_as_without(stops, mode):
    bare = gym.make(**posed(stops))
    env = stacked(gym.make(**posed(stops)))
    if mode != "single":
        env = gym.make_vec(**posed(stops), num_envs=3, vectorization_mode=mode, wrappers=[stacked])
    agents = {
        "wrapped": {"agent": lambda frames: 1 - by_the_belief(frames[:, -1]), "env": env},
        "bare": {"agent": by_the_belief, "env": bare},
    }
    problem = bare.unwrapped.problem
    wrapped, plain = explain(problem, agents, episodes=50, method="plain").results
    for key in ("usage", "running", "confidence_median", "threshold"):
        assert wrapped[key] == plain[key]
    assert wrapped["score"]["error_db"] == pytest.approx(plain["score"]["error_db"])
    assert wrapped["agreement"] == {"bare": 1} and plain["agreement"] == {"wrapped": None}
    if mode == "single" and not stops:
        first, second = plot_policy_map(problem, agents).axes
        assert np.array_equal(*(x.collections[0].get_offsets() for x in (first, second)))
        assert not first.images and env.unwrapped.episodes.recording is None
    env.close()


def leaning(seen):
    """Its likeliest action and a draw are about as good, so the validation episodes decide."""
    return np.where(by_the_belief(seen)[:, None] == [0, 1], 0.95, 0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"episodes": 40},
        {"episodes": 60, "seed": 3, "method": "plain"},
        {"episodes": 60, "stop_at": [0.6, 0.7]},
        {"episodes": 60, "true_model": "two-sensor"},
    ],
)
def test_with_the_same_options_the_policy_and_its_score_are_those_of_compare(options):
    problem = load_problem("two-sensor", penalty=30, horizon=12)
    agents = {"mine": leaning, "ejs": "ejs"}
    compared = compare(problem, agents, effort=0.01, **options).results
    for row, theirs in zip(explain(problem, agents, **options).results, compared, strict=True):
        assert row["deterministic"] == theirs["deterministic"]
        assert row["score"]["risk_interval"] == theirs["risk_interval"]
        assert (row["leads"] is None) == ("stop_at" in options)


@pytest.mark.heavy
def test_an_env_id_gives_the_same_figures_in_python_and_in_the_commands(cli):
    env_id = "AHT-Sequential-FourSensor-Dense-v0"
    (row,) = compare(env_id, "uniform", episodes=30).results
    flags = f"{env_id} --agents uniform --episodes 30 --json"
    assert cli(f"compare {flags}").json["results"][0]["risk"] == row["risk"]
    assert cli(f"explain {flags}").json["results"][0]["score"]["risk"] == row["risk"]
    assert explain(env_id, "uniform", episodes=30).results[0]["score"]["risk"] == row["risk"]


def test_the_page_names_the_winner_and_the_infeasible():
    agents = {"idle": lambda seen: np.zeros(len(seen), int), "ors": "ors", "das": "das"}
    found = explain(load_problem("two-sensor", horizon=80, epsilon=0.3, target=None), agents)
    assert [row["leads"] for row in found.results] == [False, False, True]
    assert found.results[1]["vs_best"]["interval"][0] > 0
    page = " ".join(text.get_text() for text in found.plot().findobj(Text))
    assert all("das wins" in x and "infeasible, with ψ" in x for x in (page, str(found)))
    twins = explain(load_problem("two-sensor", horizon=9), "das,das-rs")
    assert str(twins).endswith("No clear winner among das, das-rs.")


def test_the_intervals_cover_the_truth():
    """On one coin, a policy that looks again only after heads. Its choices are dependent."""
    from scipy.stats import binom

    problem = load_problem(Model([[[0.3, 0.7]] * 2, [[0.7, 0.3]] * 2]), horizon=6, epsilon=0.2)
    agents = {"mine": lambda x: (x[:, 0] > 0.6).astype(int), "first": lambda x: 0 * (x[:, 0] > 0)}
    share = np.mean([binom.sf(step // 2, step, 0.7) for step in range(6)])
    covered = np.zeros(2)
    for seed in range(30):
        row = explain(problem, agents, episodes=100, seed=seed, method="plain").results[0]
        low, high = np.transpose([row["shares_interval"][1], row["agreement_interval"]["first"]])
        covered += (low <= [share, 1 - share]) & (high >= [share, 1 - share])
        assert (high - low < 0.2).all()
    assert (covered >= 26).all()


def test_a_quantile_out_of_reach_is_null(cli):
    assert "past the limit" in cli("explain two-sensor --episodes 900000000", code=2).err
    line = "explain two-sensor --horizon 5 --epsilon 1e-6 --agents das --json"
    assert cli(line).json["results"][0]["confidence_quantile"][:-1] == [None] * 5


def faults_in_the_text(figure):
    """The pairs of drawn texts that overlap, and the texts that are cut off."""
    figure.draw_without_rendering()
    with mock.patch.object(Text, "draw", autospec=True, side_effect=Text.draw) as draw:
        figure.draw_without_rendering()
    texts = {call.args[0] for call in draw.call_args_list}
    boxes = [
        (x, x.get_window_extent().padded(-1)) for x in texts if x.get_visible() and x.get_text()
    ]
    assert len(boxes) > 10
    cut = [x for x, box in boxes if not all(figure.bbox.contains(*at) for at in box.corners())]
    return cut + [(a, b) for (a, x), (b, y) in itertools.combinations(boxes, 2) if x.overlaps(y)]


def untrained(problem):
    import torch

    torch.manual_seed(0)
    experiments = problem.model.shape[1]
    actions = experiments + (len(problem.model.labels) + 1) * problem.stops
    width = gym.spaces.flatdim(observation_space(problem, "belief"))
    return {"agent": torch.nn.Linear(width, actions), "observation": "belief"}


@needs_training
@pytest.mark.heavy
@pytest.mark.parametrize("name", entries.EVERY_ENTRY)
def test_every_problem_has_a_legible_page_with_an_untrained_network(name):
    problem = load_problem(name)
    agents = {"network": untrained(problem) | {"deterministic": False}, "uniform": "uniform"}
    found = explain(problem, agents, episodes=max(200 // len(problem.declarable), 2))
    assert found.results[1]["agreement"]["network"] is not None
    assert faults_in_the_text(found.plot()) == []


@pytest.mark.heavy
@pytest.mark.parametrize("count", [1, 2, 9])
def test_long_and_odd_names_fit_the_page(count):
    names = ["$x^2$ 50%", "_hidden", r"\frac{a", *(f"{'a long name ' * 8}{k}" for k in range(7))]
    table = np.random.default_rng(0).dirichlet([6, 6], (3, 10))
    problem = load_problem(Model(table, experiments=names, hypotheses=names[3:6]), horizon=5)
    agents = dict(zip(names[:0:-1][:count], itertools.cycle(["uniform", "ejs"])))
    figure = explain(problem, agents, episodes=200).plot()
    assert faults_in_the_text(figure) == [] and (figure.get_size_inches() < (7.5, 10)).all()
    assert "3 more" in [text.get_text().strip() for text in figure.findobj(Text)]


def test_the_map_draws_anyones_agent_and_the_beliefs_that_it_visits():
    problem = load_problem("two-sensor", horizon=6)
    agents = {"first": lambda seen: np.zeros(len(seen), int), "counting": counting}
    plain, remembering = plot_policy_map(problem, agents, step=3).axes
    assert len(plain.images) == 1 and not remembering.images
    across, up = plain.collections[0].get_offsets().T
    assert np.unique(np.round(across / np.log(1.5), 6)).tolist() == [-3, -1, 1, 3]
    assert np.allclose(up, 0)  # the first sensor never tells the target from the second fault
    (many,) = plot_policy_map(load_problem("anomaly-easy", horizon=6), "das").axes
    assert len(many.collections[0].get_offsets()) and not many.images


NETWORKS = """
import torch
def plain(problem, observation="belief"):
    torch.manual_seed(0)
    return {"agent": torch.nn.Linear(7, 4), "observation": observation}
def of_outcomes(problem):
    return plain(problem, "outcome")
def recurrent(problem):
    return lambda seen, state=None, episode_start=None: (0 * seen[:, 0].astype(int), 1)
"""


@needs_training
@pytest.mark.heavy
def test_a_feed_forward_network_has_a_flowchart_and_a_map(cli, monkeypatch):
    Path("my_networks.py").write_text(NETWORKS)
    monkeypatch.syspath_prepend(Path.cwd())
    for name in ("plain", "of_outcomes"):
        assert "declare" in cli(f"flowchart four-sensor --horizon 3 --agent my_networks:{name}").out
    line = "flowchart four-sensor --horizon 3 --agent my_networks:recurrent"
    assert "has a memory" in cli(line, code=2).err
    cli("map four-sensor --horizon 9 --agents my_networks:plain,das --out m.pdf")
    cli("explain four-sensor --horizon 9 --agents my_networks:plain,das --plot e.pdf")
    assert all(b"/Type3" not in Path(name).read_bytes() for name in ("m.pdf", "e.pdf"))
