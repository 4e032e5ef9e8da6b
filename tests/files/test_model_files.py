import json
from pathlib import Path

import numpy as np
import pytest

from aht_gym import InputError, Model, load_problem, save_model
from aht_gym._utils.atomic import write_atomically
from aht_gym.files.writing import to_csv
from support import small_problem

DOCUMENT = {
    "format": 1,
    "outcomes": ["quiet", "alarm"],
    "prior": {"fuité": 0.2, "safe": 0.8},
    "experiments": {
        "inlet": {"safe": [0.6, 0.4], "fuité": [0.4, 0.6]},
        "outlet": {"fuité": [0.1, 0.9], "safe": [0.7, 0.3]},
    },
}
MODEL = Model(
    [[[0.6, 0.4], [0.7, 0.3]], [[0.4, 0.6], [0.1, 0.9]]],
    [0.8, 0.2],
    hypotheses=["safe", "fuité"],
    experiments=["inlet", "outlet"],
    outcomes=["quiet", "alarm"],
)
TOML = """format = 1
outcomes = ["quiet", "alarm"]
prior = {safe = 0.8, "fuité" = 0.2}
Horizon = 30
target = "fuité"
[experiments]
inlet = {safe = [0.6, 0.4], "fuité" = ["40%", "0,6"]}
outlet = {safe = [0.7, 0.3], "fuité" = [0.1, 0.9]}
"""


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_json_and_toml_in_any_encoding(encoding, ending):
    for name, text in (
        ("m.JSON", json.dumps(DOCUMENT, indent=1, ensure_ascii=False)),
        ("m.toml", TOML),
    ):
        Path(name).write_bytes(text.replace("\n", ending).encode(encoding))
        assert load_problem(name).model == MODEL
    assert (load_problem("m.toml").horizon, load_problem("m.toml").target) == (30, 1)
    assert load_problem("m.toml", horizon=9, target=None).declarable == (0, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizn": 5}, "Did you mean 'horizon'"),
        ({"format": 6}, "upgrade"),
        ({"format": None}, 'no "format"'),
        ({"Prior": {}}, "Duplicate key 'prior'"),
        ({"experiments": []}, 'no "experiments"'),
        ({"experiments": {"a": {"safe": [1], "fuité": [0.5, 0.5]}}}, "ragged"),
        ({"experiments": {"a": {"safe": [True, 0], "fuité": [0.5, 0.5]}}}, "not a plain"),
        ({"experiments": {"a": {"safe": 0.5, "fuité": 0.4}}}, "list of numbers"),
        (
            {"experiments": DOCUMENT["experiments"] | {"c": {"safe": [0.5, 0.5]}}},
            "'c' has no row for 'fuité'",
        ),
        (
            {"experiments": DOCUMENT["experiments"] | {"c": {"saef": [0.5, 0.5]}}},
            "Did you mean 'safe'",
        ),
        ({"target": "safe", "symmetric": True}, "not both"),
        (
            {"prior": None, "target": 1, "experiments": {"a": {"1": [0.6, 0.4], "2": [0.5, 0.5]}}},
            "index or a name",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(change, message):
    Path("m.json").write_text(json.dumps(DOCUMENT | change))
    with pytest.raises(InputError, match=f"m.json: .*{message}"):
        load_problem("m.json")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.json", '{"experiments": {"a": {}, "a": {}}}', "Duplicate key 'a'"),
        ("m.toml", "horizon = 1\nhorizon = 2\n", "Duplicate key.*horizon = 2"),
        ("m.json", '{"format": 1,\n"prior" []}', "line 2"),
        ("m.json", "[" * 100_000, "not valid JSON"),
        ("m.json", "", "empty"),
        ("m.pickle", "x", "Unknown model file type"),
    ],
    ids=range(6),
)
def test_broken_syntax_is_refused(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_problem(name)


def test_a_huge_file_is_refused_unread():
    with Path("m.json").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InputError, match="past the limit"):
        load_problem("m.json")


@pytest.mark.parametrize("seed", range(6))
def test_a_saved_problem_reloads_exactly_and_is_not_overwritten(seed):
    problem = small_problem(seed, symmetric=seed % 2 == 0)
    save_model(problem, "m.json")
    with pytest.raises(InputError, match="already exists"):
        save_model(MODEL, "m.json")
    assert load_problem("m.json") == problem
    save_model(MODEL, "m.json", overwrite=True)
    assert load_problem("m.json").model == MODEL


def test_a_failed_write_leaves_the_old_file_and_no_litter(monkeypatch, tmp_path):
    def full_disk(_):
        raise OSError("no space")

    write_atomically(tmp_path / "f", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_atomically(tmp_path / "f", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers():
    assert to_csv("abc", [{"a": "=1+1", "b": -1.5, "c": np.inf}]) == "a,b,c\n'=1+1,-1.5,\n"
