"""A chart does what its title says, and can be followed for any reading."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from aht_agents import make
from aht_gym import LiveTest, Model, load_problem, save_model

pytestmark = pytest.mark.filterwarnings("ignore")


def nodes(tree):
    yield tree
    for child in tree["children"]:
        yield from nodes(child)


def svg_texts(path):
    return [x.text for x in ElementTree.parse(path).iter() if x.text and x.text.strip()]


@pytest.mark.parametrize("aim", ["--max-error 0.01", "--horizon 51 --epsilon 0.05"])
@pytest.mark.heavy
def test_a_policy_is_pruned_only_when_asked_and_then_titled_by_what_it_does(cli, aim):
    Path("t.csv").write_text("experiment,safe,leak,clog\ninlet,10%,40%,15%\noutlet,20%,25%,55%\n")
    assert "--leaves" in cli(f"flowchart t.csv {aim}", code=2).err
    chart = cli(f"flowchart t.csv {aim} --leaves 12 --json").json
    assert "pruned to" in chart["title"] and "0.01" not in chart["title"]
    if "max-error" in aim:
        wrong = sum(x["share"] * (x["error"] or 0) for x in nodes(chart["tree"]))
        assert chart["title"].endswith(f"errs on {wrong:.1%}")


def test_a_key_is_printed_whole_on_several_pages(cli):
    codes = np.random.default_rng(0).choice(2**11, 70, replace=False)
    rows = [
        [f"sp{k:02}", *("+-"[code >> u & 1] for u in range(11))] for k, code in enumerate(codes)
    ]
    pd.DataFrame(rows, columns=["Species", *"abcdefghijk"]).to_csv("t.csv", index=False)
    printed = cli("flowchart t.csv --max-error 0 --out t.svg").out
    texts = svg_texts("t.svg")
    every = {f"declare {row[0]}" for row in rows}
    assert set(re.findall(r"declare \w+", printed)) == every <= set(texts)
    turns = sorted(int(x.split()[-1]) for x in texts if x.startswith("go to page"))
    assert turns == list(range(2, sum(x.startswith("Page ") for x in texts) + 2)) != []


def takes(condition, reading):
    """Whether a person with this reading would follow the branch."""
    ranges = {
        r"(\S+) to under (\S+)": lambda low, high: low <= reading < high,
        r"under (\S+)": lambda high: reading < high,
        r"(\S+) or more": lambda low: low <= reading,
        "any reading": lambda: True,
    }
    return any(
        holds(*map(float, found.groups()))
        for part in condition.split(", or ")
        for form, holds in ranges.items()
        if (found := re.fullmatch(form, part))
    )


@pytest.mark.parametrize("seed", range(3))
def test_every_reading_takes_exactly_one_branch(cli, seed):
    random = np.random.default_rng(seed)
    level = random.uniform(0, 12, 240).round(1)
    sound = (abs(level - 6) < 2) ^ (random.random(240) < 0.03)
    pd.DataFrame({"level": level, "y": np.where(sound, "ok", "bad")}).to_csv("r.csv", index=False)
    cli("fit r.csv --label y --subjects --penalty 100 --leaves 6 --out m.json")
    branches = cli("flowchart m.json --json").json["tree"]["children"]
    problem = load_problem("m.json")
    protocol = make("protocol", problem)
    for reading in np.arange(-1, 13, 0.05):
        (taken,) = [x for x in branches if takes(x["condition"], reading)]
        test = LiveTest(problem, protocol)
        test.record(reading, confirmed=True)
        assert taken["decision"] == problem.model.labels[test.decision]


def test_no_error_prints_as_none(cli):
    Path("t.csv").write_text("test,sensitivity,specificity\nscan,99.9%,99.8%\n")
    printed = cli("flowchart t.csv --penalty 2000").out
    assert re.findall(r"of whom (\S+) wrongly", printed) == ["0.1%", "0.2%"]


def test_a_name_that_xml_forbids_is_escaped(cli):
    model = Model([[[0.9, 0.1]], [[0.2, 0.8]]], hypotheses=["ok", "a\uffffb"], max_uses=1)
    save_model(load_problem(model, penalty=50), "m.json")
    cli("flowchart m.json --out t.svg")
    assert "declare a\\uffffb" in svg_texts("t.svg")
