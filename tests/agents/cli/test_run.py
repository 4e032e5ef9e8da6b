import json
import subprocess
from pathlib import Path

import pytest

from support import COMMAND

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
