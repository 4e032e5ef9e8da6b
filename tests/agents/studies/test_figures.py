"""Delay against error, the paper's strategies when stopping early, and what goes into a paper."""

import csv
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import t

import aht_agents
from aht_agents import ScoreLog, compare, make, plot_learning_curves
from aht_agents.studies.sweeps.summary import summarise, summary_files
from aht_gym import InputError, Model, State, evaluate, load_problem

pytestmark = pytest.mark.filterwarnings("ignore:.*may raise the floor")


@pytest.mark.parametrize(
    ("rates", "ends", "errors", "samples"),
    [
        ((0.05, 0.15), (-2.89671174, 2.58699170), (0.04992947, 0.04979067), (52.368220, 38.253555)),
        ((0.45, 0.55), (-np.log(19), np.log(19)), (0.04697344,) * 2, (135.907968,) * 2),
    ],
)
def test_stopping_at_a_posterior_is_walds_test(rates, ends, errors, samples):
    """The prior shifts the two ends."""
    second = expit(-np.mean(ends))
    model = Model([[[1 - p, p]] for p in rates], [1 - second, second])
    (row,) = compare(model, ["das"], stop_at=expit(np.ptp(ends) / 2), method="exact").results
    assert [x["error"] for x in row["by_truth"].values()] == pytest.approx(errors, rel=1e-6)
    assert [x["mean_samples"] for x in row["by_truth"].values()] == pytest.approx(samples, rel=1e-6)


@pytest.mark.heavy
def test_the_command_and_the_env_stop_alike(cli):
    line = "compare two-sensor --stop-at 0.9,0.99 --agents das,ejs --episodes 2000"
    rows = cli(f"{line} --json --plot d.pdf").json["results"]
    assert [(x["agent"], x["stop_at"]) for x in rows] == [
        (a, p) for a in ("das", "ejs") for p in (0.9, 0.99)
    ]
    assert all(x["error_db"] < 10 * np.log10(1 - x["stop_at"]) for x in rows)
    assert Path("d.pdf").read_bytes().startswith(b"%PDF")
    assert "das uses the tilt" in cli(line).out
    env = gym.make("AHT-Sequential-v0", model="two-sensor", max_error=0.01, threshold=0.9)
    problem = env.unwrapped.problem
    agent = make("ejs", problem)
    for result in (evaluate(env, agent, 2000), evaluate(problem, agent, 2000, stop_at=0.9)):
        assert (result.mean_samples, result.mean_cost) == pytest.approx(
            (rows[2]["mean_samples"],) * 2
        )
    with pytest.raises(InputError, match="sequential problem"):
        evaluate(load_problem("two-sensor"), lambda x: 0, stop_at=0.9)


@pytest.mark.parametrize("name", ["ors", "das-rs", "das"])
def test_under_a_budget_the_papers_strategies_have_the_plain_error_of_their_p2_selves(name):
    budgeted = load_problem("four-sensor", budget=4)
    fixed = load_problem("four-sensor", horizon=4, target=None)
    ours, theirs = make(name, budgeted), make(name, fixed)
    assert ours.details.get("tilt") == theirs.details.get("tilt")

    def error(joint, left):
        if not left:
            return joint.sum() - joint.max()
        choice = theirs.policy.choose(State.at(np.log(joint)[:, None], 4 - left))[0]
        shares = np.eye(4)[choice] if np.ndim(choice) == 0 else choice
        return sum(
            error(shares[u] * joint * p, left - 1)
            for u in np.flatnonzero(shares)
            for p in fixed.model.likelihoods[:, u].T
        )

    least = error(fixed.model.prior, 4)
    assert evaluate(budgeted, ours, method="exact").error == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("options", [{"threshold": 0.99}, {}])
def test_the_confidence_reward_pays_the_gain_in_log_odds(options):
    env = gym.make(
        "AHT-Sequential-v0", model="four-sensor", penalty=1000, reward="confidence", **options
    )
    belief = env.reset(seed=0)[0][:3].astype(float)

    def level(belief):
        return belief @ np.log(belief / (1 - belief))

    for step in range(8):
        seen, reward, *_ = env.step(step % 4)
        assert reward == pytest.approx(level(seen[:3].astype(float)) - level(belief) - 1, abs=1e-4)
        belief = seen[:3].astype(float)


def test_going_on_for_ever_is_not_paid():
    model = Model([[[0.99, 0.01]], [[0.01, 0.99]]])
    env = gym.make("AHT-Sequential-v0", model=model, penalty=100, reward="confidence")
    env.reset(seed=0)
    assert [env.step(0)[1] for _ in range(20)][10:] == [-1] * 10


def texts(figure):
    return " ".join(x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text")))


def test_a_learning_curve_names_its_problem_crops_nothing_and_shows_any_baseline():
    log = ScoreLog(gym.make("AHT-FourSensor-v2", horizon=40), episodes=300)
    log.add(lambda seen: np.zeros(len(seen), int), 0)
    log.add(make("das", log.problem), 100)
    figure = plot_learning_curves(log, baselines=["ors", "das-rs"])
    low, high = figure.axes[0].get_ylim()
    assert all(low < row["error_db"] < high for row in log.history)
    assert all(word in texts(figure) for word in ("four-sensor", "ors", "das-rs"))


@pytest.mark.heavy
def test_a_sweep_draws_the_paired_differences_and_says_that_epsilon_changes():
    Path("s.toml").write_text(
        'problems = ["two-sensor"]\nagents = ["ors", "das", "chernoff"]\n'
        "effort = 0.1\nepisodes = 500\n"
        "[[grid]]\nhorizons = [20, 100, 250]\n[[grid]]\nstop_at = [0.9, 0.99]\nseeds = [0, 1]\n"
    )
    done = aht_agents.sweep("s.toml", "out", plots="svg", workers=1)
    horizon, delay = done.plots()
    assert len(horizon.axes) == 2 and "0.05 up to N = 100, and 0.04 at N = 250" in texts(horizon)
    assert "delay" in texts(delay) and "two-sensor" in texts(delay)
    assert len(list(Path("out/plots").glob("*.svg"))) == 2 and not done.failures
    rows = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert [row["seeds"] for row in rows] == ["1"] * 9 + ["2"] * 6
    assert [float(row["error_db"]) for row in rows] == [row["error_db"] for row in done.summary]


def test_the_summary_has_students_interval_and_keeps_names_as_text():
    errors = [-20.0, -23.0, -21.5]
    row = {"problem": "=a|b_c$", "agent": "[x]&<i>", "horizon": 9, "world": "", "feasible": True}
    rows = [
        row | {"error_db": x, "error_db_interval": (x, x), "training": {"seconds": 1}}
        for x in errors
    ]
    (line,) = summary = summarise(rows)
    ends = t.interval(0.95, 2, np.mean(errors), np.std(errors, ddof=1) / np.sqrt(3))
    assert (line["error_db_low"], line["error_db_high"]) == pytest.approx(ends)
    files = summary_files(summary)
    assert "'=a|b_c$" in files["summary.csv"]
    assert r"| =a\|b\_c\$ | 9 | \[x\]\&\<i\> | 3 | -21.50 [" in files["summary.md"]
    assert r"{=a\textbar{}b\_c\$} & {9} & {[x]\&\textless{}i\textgreater{}}" in files["summary.tex"]
