"""Writing and printing, on file systems and terminals that are not as usual."""

import errno
import importlib.util
import os
import stat
import sys
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 (it loads a BLAS)
from threadpoolctl import threadpool_info

from aht_agents.cli.output import print_table, progress_bar
from aht_gym import InputError, catalog, save_model
from aht_gym._utils import cache
from aht_gym._utils.atomic import write_atomically
from aht_gym.files.writing import locked
from support import ROOT

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes or flock")


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


@on_posix
def test_a_path_through_a_link_or_a_new_folder_replaces_no_other_file():
    Path("far/runs").mkdir(parents=True)
    Path("runs").symlink_to("far/runs")
    Path("m.json").write_text("mine")
    save_model(catalog.two_sensor(), "runs/../m.json")
    with pytest.raises(InputError, match="already exists"):
        save_model(catalog.two_sensor(), "new/../m.json")
    assert Path("far/m.json").exists() and Path("m.json").read_text() == "mine"


@on_posix
def test_a_file_keeps_its_mode_and_needs_none(monkeypatch):
    path = Path("a")
    path.touch(0o600)
    write_atomically(path, "one")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    monkeypatch.setattr(os, "chmod", failing(errno.EPERM))
    write_atomically(path, "two")
    assert path.read_text() == "two"


def test_a_write_clears_only_what_a_killed_one_left(monkeypatch):
    Path(".a[1].notes.partial").touch()
    with monkeypatch.context() as killed:
        killed.setattr(os, "replace", lambda *_: None)
        killed.setattr(Path, "unlink", lambda *_, **__: None)
        write_atomically(Path("a[1]"), "lost")
    assert len(os.listdir()) == 2
    write_atomically(Path("a[1]"), "kept")
    assert sorted(os.listdir()) == [".a[1].notes.partial", "a[1]"]


@on_posix
def test_of_two_writers_at_once_neither_fails(monkeypatch):
    def overtake(_):
        monkeypatch.setattr(os, "fsync", lambda _: None)
        write_atomically(Path("a"), "later")

    monkeypatch.setattr(os, "fsync", overtake)
    write_atomically(Path("a"), "earlier")
    assert [path.read_text() for path in Path().iterdir()] == ["later"]


@on_posix
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_that_refuses_flock_gets_a_soft_lock(code, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing(code))
    for _ in range(2):
        with locked(Path(".lock"), "Busy."):  # noqa: SIM117
            with pytest.raises(InputError, match="Busy"), locked(Path(".lock"), "Busy."):
                pass


@on_posix
def test_with_no_home_folder_nothing_is_cached(monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    results = [cache.remembered("aht_gym.core.bayes", 1, lambda x=x: x) for x in "ab"]
    assert results == ["a", "b"] and not os.listdir()


def test_what_a_policy_prints_stays_text(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    text = "[epoch 1] :smile: saved to [/best]"
    with progress_bar():
        print(text, end="", flush=True)
    assert text in capsys.readouterr().err


def test_a_table_keeps_its_width_on_a_dumb_terminal(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "dumb")
    print_table(["interval"] * 9, [["[0.1234, 0.5678]"] * 9] * 3)
    assert capsys.readouterr().out.count("[0.1234, 0.5678]") == 27


@pytest.mark.skipif(sys.platform != "linux", reason="Apple's BLAS has no threads to limit")
def test_the_blas_is_found():
    assert any(library["user_api"] == "blas" for library in threadpool_info())


@pytest.mark.parametrize("pins_have_wheels", [True, False])
def test_set_up_falls_back_on_the_ranges_aloud(pins_have_wheels, monkeypatch, capsys, tmp_path):
    spec = importlib.util.spec_from_file_location("environment", ROOT / "scripts/_environment.py")
    environment = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(environment)
    installed = []

    def call(command, **_):
        pinned = "constraints.txt" in command
        if pinned and not pins_have_wheels:
            return 1
        installed.extend([pinned] if "-e" in command else [])
        return 0

    monkeypatch.setattr(environment.subprocess, "call", call)
    monkeypatch.setattr(environment.platform, "machine", lambda: "arm64")
    environment.set_up(str(tmp_path))
    assert installed == [pins_have_wheels]
    assert ("ranges in pyproject.toml" in capsys.readouterr().err) != pins_have_wheels
