import io
import json
import shlex
import sys
import warnings
from types import SimpleNamespace

import pytest

from aht_agents.cli import main


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process, and checks its exit code."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def run(line, code=0, typed=""):
        monkeypatch.setattr(sys, "argv", ["aht-gym", *shlex.split(line)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        capsys.readouterr()
        as_for_a_user = warnings.catch_warnings(action="default", category=UserWarning)
        with as_for_a_user, pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == code, out + err
        objects = [
            json.loads(x, parse_constant=refuse) for x in out.splitlines() if "--json" in line
        ]
        return SimpleNamespace(
            out=out, err=err, lines=objects, json=objects[0] if len(objects) == 1 else None
        )

    return run
