import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from support import COMMAND, ROOT

LINE = "run four-sensor --horizon 6 --agent ors --json"
ANSWERS = ["0\n", '{"outcome": 0}\n', '"1"\n', "0\n", '{"outcome": "0", "step": 5}\n', "1\n"]


def test_a_typo_asks_again_and_costs_no_step(cli):
    out = cli("run two-sensor --horizon 2", typed="o\n\n0\n0\n").out
    assert (out.count("[1/2] Do A"), out.count("[2/2] Do B")) == (3, 1)
    assert out.endswith("Decision: 0\n")
    lines = cli(
        LINE, typed='{"outcom": 1}\n{"outcome": 0, "step": 2}\n[[\n' + "".join(ANSWERS)
    ).lines
    assert [line["event"] for line in lines] == ["ask", "error"] * 3 + ["ask"] * 6 + ["decision"]
    assert lines[-1] == cli(LINE, typed="".join(ANSWERS)).lines[-1]


def test_a_log_cut_anywhere_resumes_to_the_same_end(cli):
    whole = cli(f"{LINE} --log a", typed="".join(ANSWERS)).lines
    log = Path("a").read_bytes()
    header = log.index(b"\n")
    for cut in [0, 5, 90, header, *range(header + 1, len(log) + 1, 17), len(log) - 1, len(log)]:
        Path("b").write_bytes(log[:cut])
        done = max(0, log[: cut + 1].count(b"\n") - 1)
        assert cli(f"{LINE} --log b", typed="".join(ANSWERS[done:])).lines == whole[done:]
        assert Path("b").read_bytes() == log


def test_each_outcome_is_on_disk_before_the_next_prompt_and_survives_a_kill(cli):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([*COMMAND, *LINE.split(), "--log", "a"], **pipes) as process:
        for done, answer in enumerate([*ANSWERS[:3], ""]):
            asked = json.loads(process.stdout.readline())
            assert len(Path("a").read_text().splitlines()) == 1 + done
            process.stdin.write(answer)
        assert "in use" in cli(f"{LINE} --log a", code=2).err
        process.kill()
    assert cli(f"{LINE} --log a", code=1).json == asked


@pytest.mark.parametrize(
    ("flags", "damage", "message"),
    [
        ("--horizon 7", None, "another horizon, 6"),
        ("--agent das", None, "another agent"),
        ("--threshold 3", None, "another threshold"),
        ("", (b'"step": 2', b'"step": 1'), "step 1 stands where"),
        ("", (b'{"step": 2', b'{"st'), "damaged at line 3"),
        ("", (b'{"format": 1, "kind"', b"Dear diary"), "not the log"),
    ],
)
def test_a_log_that_does_not_fit_is_refused_and_left_alone(cli, flags, damage, message):
    cli(f"{LINE} --log a", code=1, typed="".join(ANSWERS[:3]))
    log = Path("a").read_bytes().replace(*damage or (b"", b""))
    Path("a").write_bytes(log)
    assert message in cli(f"{LINE} --log a {flags}", code=2).err
    assert Path("a").read_bytes() == log


def test_a_log_knows_a_run_by_its_content(cli):
    shutil.copytree(ROOT / "tests/stored/format-1/run", "here")
    line = "run four-sensor --horizon 12 --log a --json --agent"
    cli(f"{line} here", code=1, typed="0\n")
    Path("here").rename("there")
    assert cli(f"{line} there", code=1).json["step"] == 2
    arrays = dict(np.load("there/policy.npz"))
    np.savez("there/policy.npz", **arrays | {"bias0": -arrays["bias0"]})
    Path("there").rename("here")
    assert "another agent" in cli(f"{line} here", code=2).err


def test_asking_for_a_calibrated_threshold_counts_on_resuming(cli):
    cli(f"{LINE} --log a --threshold 3", code=1)
    assert "another threshold" in cli(f"{LINE} --log a --threshold calibrated", code=2).err
    cli(f"{LINE} --log b", code=1)
    assert cli(f"{LINE} --log b --threshold calibrated", code=1).json["step"] == 1


def test_pipes_speak_utf8_and_bare_values_in_any_locale():
    rows = {"none": [0.4, 0.3, 0.2, 0.1], "leak": [0.1, 0.2, 0.3, 0.4]}
    outcomes = ["grün", "True", "0.50", "x"]
    Path("m.json").write_text(
        json.dumps({"format": 1, "outcomes": outcomes, "experiments": {"a": rows}})
    )
    subprocess.run(
        [*COMMAND, "run", "m.json", "--horizon=3", "--threshold=0", "--json", "--log=a"],
        input='"grün"\ntrue\n0.5\n'.encode(),
        env=os.environ | {"LC_ALL": "C", "PYTHONIOENCODING": "cp1252"},
        check=True,
    )
    assert [json.loads(x)["outcome"] for x in Path("a").read_text().splitlines()[1:]] == outcomes[
        :3
    ]
