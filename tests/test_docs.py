"""Runs the examples of every page, in order, in one folder."""

import re
from importlib.util import find_spec
from pathlib import Path

import gymnasium
import pytest

import aht_gym
from aht_gym.catalog.entries import EVERY_ENTRY
from support import ROOT, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
QUICK = ("your-table.md", "extending.md", "environments.md", "models.md", "live.md")
SHORTENED = {"train": " --steps 20000", "reproduce": " --horizons 10 --episodes 1000"}


@pytest.fixture(autouse=True)
def no_registrations_remain(monkeypatch):
    monkeypatch.setattr("aht_gym.registration._AGENTS", {})
    yield
    EVERY_ENTRY.pop("my-plant", None)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.heavy] * (p.name not in QUICK), id=p.name)
        for p in PAGES
        if BLOCK.search(p.read_text("utf-8"))
    ],
)
def test_the_examples_run(page, cli):
    text = page.read_text("utf-8")
    if re.search("aht-gym train|stable_baselines3", text) and not find_spec("sb3_contrib"):
        pytest.skip("needs the train extra")
    if "import jax" in text and not find_spec("jax"):
        pytest.skip("needs the jax extra")
    names, printed = {}, ""
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body, "utf-8")
        elif language == "python":
            exec(body.replace("learn(100_000)", "learn(2_048)"), names)
        elif language == "text" and printed:
            assert set(body.splitlines()) <= set(printed.splitlines())
        for line in body.splitlines() if language == "sh" else ():
            program, *words = line.split("#")[0].split()
            if program == "python" and words[0].endswith(".py"):
                run_python(ROOT / words[0])
            elif program == "aht-gym":
                line = " ".join(words) + SHORTENED.get(words[0], "")
                printed = cli(line, code=1 if words[0] == "run" else 0).out  # no outcome is typed


@pytest.mark.heavy
def test_the_notebook_runs_to_a_curve_and_a_score():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "scripts" / "examples" / "first_steps.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=600)
    *_, curve, scores = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    assert any("image/png" in output.get("data", {}) for output in curve)
    printed = "".join(output.get("text", "") for output in scores)
    errors = {name: float(x) for name, x in re.findall(r"(\w+): (-[\d.]+) dB", printed)}
    assert errors["floor"] < errors["PPO"] < errors["DAS"] + 1


def test_the_manual_leads_to_every_page():
    linked = re.findall(r"\]\(([\w-]+\.md)\)", (ROOT / "docs" / "manual.md").read_text("utf-8"))
    assert sorted([*linked, "manual.md"]) == [page.name for page in PAGES[1:]]


def test_every_id_in_the_readmes_table_exists():
    ids = re.findall(r"`(AHT-[\w*-]+)`", PAGES[0].read_text("utf-8"))
    assert len(ids) > 10
    assert {x.replace("*", "Medium") for x in ids} <= set(gymnasium.registry)


def test_the_dqn_tutorial_quotes_its_script():
    def lines(text):
        return "\n".join(line.strip() for line in text.splitlines())

    script = lines((ROOT / "scripts" / "examples" / "dqn.py").read_text("utf-8"))
    blocks = BLOCK.findall((ROOT / "docs" / "own-learner.md").read_text("utf-8"))
    quoted = [lines(body) for language, _, body in blocks if language == "py"]
    assert len(quoted) > 3
    assert [text for text in quoted if text not in script] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text("utf-8")
    links = [link for link in re.findall(r"\]\((.+?)\)", text) if "://" not in link]
    for link in links:
        name, _, anchor = link.partition("#")
        assert (page.parent / name).exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text("utf-8"), re.M)
            assert anchor in [x.strip("`").lower().replace(" ", "-") for x in headings], link
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []
    assert set(re.findall(r"`theory\.(\w+)`", text)) <= set(aht_gym.theory.__all__)
