"""What a sweep's tables tell apart, what they keep, and the table for a paper."""

import csv
import json
import ntpath
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import t

from aht_agents import compare, make, plot_learning_curves, sweep
from aht_agents.studies.sweeps import driver, whole
from aht_agents.studies.sweeps.cells import run_cell
from aht_gym import InputError, evaluate, load_problem

pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the cap|may raise the floor)")

LEARNERS = """
import aht_agents
def by_steps(problem, steps=1):
    return aht_agents.make("das" if steps > 1000 else "uniform", problem)
def from_a_file(problem):
    return aht_agents.make(open("weights").read(), problem)
def restricted(problem):
    return aht_agents.make("das-rs", problem)
def logging(problem):
    log = aht_agents.ScoreLog(problem, episodes=500)
    log.add(idle_at_one_seed(problem, 1), 0)
    log.add(restricted(problem), 500)
    return {"agent": restricted(problem), "log": log}
def idle_at_one_seed(problem, seed):
    return (lambda seen: 0 * seen[:, 0].astype(int)) if seed else aht_agents.make("das", problem)
"""


@pytest.fixture(autouse=True)
def in_this_process(in_a_scratch_folder, monkeypatch):
    Path("table_learners.py").write_text(LEARNERS)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(driver, "on_this_machine", lambda cells, workers: map(run_cell, cells))


@pytest.fixture
def unplotted(monkeypatch):
    monkeypatch.setattr("aht_agents.studies.sweeps.report.save_figure", lambda *_: None)


def swept(text, **options):
    Path("s.toml").write_text(f"effort = 0.01\n{text}", "utf-8")
    return sweep("s.toml", "out", **options)


def table(name):
    return list(csv.DictReader(Path("out", name).read_text("utf-8").splitlines()))


def words(figure):
    return " ".join(x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text")))


def test_other_steps_are_not_averaged_as_seeds(unplotted):
    done = swept(
        'problems = "two-sensor"\nhorizons = 20\nagents = "table_learners:by_steps"\n'
        "[[grid]]\nsteps = 100\n[[grid]]\nsteps = 100_000"
    )
    assert [(x["steps"], x["seeds"]) for x in table("summary.csv")] == [
        ("100", "1"),
        ("100000", "1"),
    ]
    assert [x["steps"] for x in table("results.csv")] == ["100", "100000"]
    few, many, _ = table("paper_table.csv")
    assert few["agent"].endswith("steps = 100") and many["agent"].endswith("steps = 100000")
    assert float(many["two-sensor (dB)"]) == pytest.approx(10 * np.log10(0.61309828))
    (figure,) = done.plots()
    assert "steps = 100000" in words(figure) and "seeds" not in words(figure)


@pytest.mark.heavy
def test_other_costs_and_other_epsilons_have_their_own_columns_and_plots(unplotted):
    done = swept(
        'problems = "two-sensor"\nhorizons = 8\nagents = "ejs"\n'
        "[[grid]]\npenalty = 100\ncosts = [1, 1]\n[[grid]]\npenalty = 100\ncosts = [1, 5]\n"
        "[[grid]]\nepsilon = 0.1\n[[grid]]\nepsilon = 0.2"
    )
    for name in ("summary.csv", "results.csv"):
        assert [x["costs"] for x in table(name)] == ["[1, 1]", "[1, 5]", "", ""]
    assert len(table("paper_table.csv")[0]) == 1 + 4 * 3
    plots = done.plots()
    assert len(plots) == 4 and "costs = [1, 5]" in words(plots[1])


def test_a_stop_shows_cost_and_error_and_makes_no_agent_the_best(unplotted):
    swept('problems = "two-sensor"\nagents = ["ejs", "uniform"]\nstop_at = 0.6\nepisodes = 50')
    header, _, *lines = Path("out/paper_table.md").read_text("utf-8").splitlines()
    assert header == "| agent | two-sensor (cost) | two-sensor (dB) |"
    assert len(lines) == 2 and "**" not in "".join(lines)
    assert "max_error" not in table("summary.csv")[0] and not table("results.csv")[0]["max_error"]


def test_a_budget_is_not_drawn_with_a_penalty(unplotted):
    grids = "[[grid]]\npenalty = 5\n[[grid]]\nbudget = [2, 3]"
    done = swept(f'problems = "two-sensor"\nhorizons = 3\nagents = "uniform"\n{grids}')
    assert ["budget" in words(figure) for figure in done.plots()] == [False, True]


def test_a_cell_with_no_floor_is_not_taken_for_damaged(unplotted):
    spec = 'problems = "two-sensor"\nhorizons = 3\nagents = "das"\n'
    assert swept(f'{spec}true_model = ["two-sensor", "two-sensor"]').ran == 2
    assert sweep("s.toml", "out").ran == 0


def test_a_rerun_that_fails_keeps_the_finished_tables(cli):
    Path("weights").write_text("das")
    swept('problems = "two-sensor"\nhorizons = 10\nagents = ["ors", "table_learners:from_a_file"]')
    reports = [x for x in Path("out").rglob("*.*") if x.suffix in (".csv", ".md", ".tex", ".png")]
    before = [x.read_bytes() for x in reports]
    Path("weights").unlink()
    assert "keeps its earlier tables" in cli("sweep s.toml --out out --plots svg", code=1).err
    assert [x.read_bytes() for x in reports] == before and len(table("results.csv")) == 2


def test_the_folder_may_be_on_another_drive(monkeypatch, unplotted):
    monkeypatch.setattr(whole.os.path, "relpath", lambda *_: ntpath.relpath("C:/a", "D:/b"))
    assert swept('problems = "two-sensor"\nhorizons = 5\nagents = "das"').ran == 2
    assert sweep("s.toml", "out").ran == 0


PAPER = """
problems = ["four-sensor", "two-sensor"]
horizons = 30
agents = ["ors", "das", "table_learners:restricted"]
labels = {"table_learners:restricted" = "Ours_1 & 100%"}
episodes = 3000
against = []
method = "{method}"
"""


@pytest.mark.parametrize("method", ["plain", "sampled"])
def test_the_papers_table_has_the_paired_difference_to_the_best_baseline(unplotted, method):
    swept(PAPER.replace("{method}", method))
    problem = load_problem("four-sensor", horizon=30)
    ours, theirs = (
        evaluate(problem, make(x, problem), 3000, method=method) for x in ("das-rs", "das")
    )
    gap, (low, high) = ours.minus(theirs)
    lines = {line.pop("agent"): line for line in table("paper_table.csv")}
    assert list(lines) == ["ors", "das", "Ours_1 & 100%", "Ours_1 & 100% vs best baseline", "floor"]
    found = [float(x) for x in lines["Ours_1 & 100% vs best baseline"].values()]
    assert found[0] == pytest.approx(gap)
    assert found[2] - found[1] == pytest.approx(high - low, rel=0.1)
    assert found[3:] == pytest.approx([0, 0, 0], abs=1e-6)  # one policy, on two-sensor
    assert lines["floor"]["four-sensor (dB)"] == table("results.csv")[0]["floor_db"]
    markdown = Path("out/paper_table.md").read_text("utf-8").splitlines()
    assert [line.count("**") // 2 for line in markdown[2:]] == [0, 2, 1, 0, 0]


def test_a_difference_over_seeds_has_students_interval_and_a_new_label_runs_nothing(unplotted):
    spec = PAPER.replace("{method}", "plain").replace(', "two-sensor"', "") + "seeds = [0, 1, 2]"
    swept(spec)
    errors = np.reshape([float(x["error_db"]) for x in table("results.csv")], (3, 3))
    gaps = errors[2] - errors[1]
    ends = t.interval(0.95, 2, gaps.mean(), gaps.std(ddof=1) / np.sqrt(3))
    _, *found = table("paper_table.csv")[-2].values()
    assert list(map(float, found)) == pytest.approx([gaps.mean(), *ends])
    assert swept(spec.replace("Ours_1", "Mine"), reuse=True).ran == 0
    assert table("summary.csv")[-1]["label"] == "Mine & 100%"
    with pytest.raises(InputError, match="Did you mean 'table_learners:restricted'"):
        swept(spec.replace('restricted" =', 'restrict" ='))


INFEASIBLE = """
problems = "two-sensor"
symmetric = true
epsilon = 0.3
horizons = 40
seeds = [0, 1]
episodes = 2000
agents = ["das", "table_learners:idle_at_one_seed"]
"""


@pytest.mark.parametrize("release", ["this", "0.2"])
def test_an_infeasible_seed_is_never_bold_or_averaged_or_drawn(unplotted, release):
    """Earlier releases stored its error at the ψ that it reached."""
    swept(INFEASIBLE)
    (path,) = Path("out/cells").glob("*idle*_s1_*")
    record = json.loads(path.read_text())
    assert not record["result"]["feasible"]
    if release == "0.2":
        del record["pairing"], record["result"]["reached_error_db_interval"]
        record["result"] |= {"error_db": -68.0, "error_db_interval": [-69.0, -67.0]}
        record["result"]["vs_das"] = {"db": -60.0, "interval": [-61.0, -59.0]}
    path.write_text(json.dumps(record))
    done = sweep("s.toml", "out", reuse=True)
    assert done.ran == 0 and done.summary[1]["error_db"] == np.inf
    assert table("summary.csv")[1]["error_db"] == table("results.csv")[3]["error_db"] == ""
    assert table("results.csv")[3]["vs_das_db"] == "" != table("results.csv")[3]["reached_error_db"]
    _, _, das, idle, _ = Path("out/paper_table.md").read_text("utf-8").splitlines()
    assert "**" in das and f"| ∞ (ψ = {record['result']['psi']:.3f}) |" in idle
    assert float(table("summary.csv")[1]["psi"]) == record["result"]["psi"]
    assert f"∞ (ψ = {record['result']['psi']:.3f})" in Path("out/summary.md").read_text("utf-8")
    (figure,) = done.plots()
    assert np.isnan(figure.axes[0].lines[0].get_xdata(orig=False)).tolist() == [False, True]
    assert "no error" not in words(figure)


@pytest.mark.heavy
def test_a_factorys_log_is_kept_and_drawn(unplotted):
    swept(
        INFEASIBLE.replace("idle_at_one_seed", "logging")
        + "[labels]\n'table_learners:logging' = 'Ours'"
    )
    folders = sorted(Path("out/runs").iterdir())
    figure = plot_learning_curves(folders, baselines=["das"])
    steps, errors = figure.axes[0].lines[0].get_data()
    assert steps.tolist() == [0, 500] and np.isnan(errors[0]) and errors[1] < 0
    assert "Ours" in words(figure) and "2 seeds" in words(figure)
    assert "two-sensor: " in words(figure)
    (folders[0] / "scores.json").write_text('{"format": 1}')
    with pytest.raises(InputError, match="damaged"):
        plot_learning_curves(folders)


def test_a_comparison_gives_the_same_table():
    problem = load_problem("four-sensor", horizon=30)
    found = compare(
        problem,
        {"DAS": "das", "mine": lambda seen: 2 + (seen[:, 2] > seen[:, 1])},
        episodes=3000,
        effort=0.01,
    )
    _, _, das, mine, difference, floor = found.table().splitlines()
    assert das.startswith("| DAS | **") and "**" not in mine
    assert floor == f"| floor | {found.bounds['best_db']:.2f} |"
    gap = found.results[1]["vs_das"]
    _, *figures = list(csv.reader(found.table("csv").splitlines()))[3]
    assert list(map(float, figures)) == pytest.approx([gap["db"], *gap["interval"]], abs=2e-3)
    assert difference.startswith("| mine vs best baseline | +") and r"\textbf" in found.table("tex")
    stopped = compare("two-sensor", "das", stop_at=[0.6, 0.7], episodes=200).table()
    assert "two-sensor, stop\\_at = 0.7 (cost)" in stopped
    with pytest.raises(InputError, match="tex"):
        found.table("latex")


def belief_rule(seen):
    return 2 + (seen[:, 5] > seen[:, 4])


@pytest.mark.parametrize("method", ["auto", "plain"])
def test_a_difference_has_one_interval(method):
    problem = load_problem("four-sensor", horizon=20)
    agents = {"mine": belief_rule, "das": "das"}
    found = compare(problem, agents, episodes=2000, method=method, effort=0.01)
    gap = found.results[0]["vs_das"]
    _, *figures = list(csv.reader(found.table("csv").splitlines()))[3]
    assert list(map(float, figures)) == pytest.approx([gap["db"], *gap["interval"]], abs=1e-9)


def test_the_difference_to_any_exact_baseline_is_that_of_minus():
    problem = load_problem("four-sensor", horizon=8)
    found = compare(problem, {"mine": belief_rule, "ors": "ors"}, episodes=500, effort=0.01)
    ours, theirs = (evaluate(problem, x, 500) for x in (belief_rule, make("ors", problem)))
    gap, ends = ours.minus(theirs)
    _, *figures = list(csv.reader(found.table("csv").splitlines()))[3]
    assert theirs.method == "exact" and list(map(float, figures)) == pytest.approx([gap, *ends])


@pytest.mark.filterwarnings("ignore:Under the true model")
def test_under_a_true_model_no_error_is_the_best(unplotted):
    swept('problems = "two-sensor"\nhorizons = 5\nagents = "das"\ntrue_model = "two-sensor"')
    problem = load_problem("two-sensor", horizon=5)
    found = compare(problem, "das,ors", true_model=problem.model, effort=0.01)
    for text in (found.table(), Path("out/paper_table.md").read_text("utf-8")):
        assert "two-sensor, under the true model (dB)" in text and "**" not in text


def test_a_sweep_says_that_no_policy_is_feasible(unplotted):
    with pytest.warns(UserWarning, match="four-sensor: No policy can reach"):
        done = swept('problems = "four-sensor"\nsymmetric = true\nhorizons = 6\nagents = "das"')
    assert table("paper_table.csv")[-1]["four-sensor (dB)"] == "∞ (no policy is feasible)"
    assert "no policy is feasible at N = 6" in " ".join(words(done.plots()[0]).split())


def test_a_column_has_one_precision_and_greek_is_set_as_mathematics():
    problem = load_problem("two-sensor", penalty=100)
    agents = {"ejs": "ejs", "Ours (β, λ, Δ)": lambda seen: 1 * (seen[:, 1] > seen[:, 2])}
    found = compare(problem, agents, episodes=200, effort=0.01)
    assert len({len(x) for x in re.findall(r"\.(\d+)", found.table())}) == 1
    assert r"Ours ($\beta$, $\lambda$, $\Delta$)" in found.table("tex")


GREEK = "".join(chr(x) for x in (*range(0x391, 0x3AA), *range(0x3B1, 0x3CA)) if x != 0x3A2)


@pytest.mark.heavy
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_tables_compile_with_no_package(unplotted):
    swept(INFEASIBLE + 'labels = {das = "[a]_b & 5% #1 ~^<>|{}$\\\\ ≤≥−' + GREEK + '"}')
    body = r"\input{out/summary.tex}\par\input{out/paper_table.tex}"
    Path("p.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "p.tex"], check=True, capture_output=True)


def test_seeds_that_differ_in_a_note_share_one_curve(unplotted):
    swept('problems = "two-sensor"\nhorizons = [5, 9]\nagents = "das"\nseeds = [0, 1]')
    for path in Path("out/cells").glob("*_das_s0_*"):
        record = json.loads(path.read_text())
        record["result"]["details"]["sampled"] = True
        path.write_text(json.dumps(record))
    (figure,) = sweep("s.toml", "out").plots()
    assert [x.get_text() for x in figure.axes[0].get_legend().get_texts()] == [" das", " floor"]
