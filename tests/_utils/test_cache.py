"""The cache on disk, in real processes, on a copy of the package."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from aht_gym._utils import cache
from aht_gym._utils.atomic import write_atomically
from support import ROOT, run_python

# This kernel is in another file than the function that is compiled into it.
PROBE = """
from aht_gym._utils.compiling import compiled
from aht_gym.core.streams import following

@compiled
def probe(stream):
    return following(stream)
"""
CALL = """
import numpy as np
from aht_gym.probe import probe
print(probe(np.uint64(0)), sum(probe.stats.cache_hits.values()))
"""


def test_a_kernel_is_reused_only_while_its_source_and_its_entry_are_whole(tmp_path):
    shutil.copytree(ROOT / "aht_gym", "aht_gym", ignore=shutil.ignore_patterns("__pycache__"))
    Path("aht_gym/probe.py").write_text(PROBE)

    def call():
        # -B, as Python's own bytecode would miss an edit that keeps the file's size and time.
        printed = run_python("-B", "-c", CALL, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        return tuple(map(int, printed.split()))

    assert [call(), call()] == [(0x9E3779B97F4A7C15, 0), (0x9E3779B97F4A7C15, 1)]
    streams = Path("aht_gym/core/streams.py")
    stamp = streams.stat().st_mtime_ns
    streams.write_text(streams.read_text("utf-8").replace("7F4A7C15", "7F4A7C17"), "utf-8")
    os.utime(streams, ns=(stamp, stamp))
    assert call() == (0x9E3779B97F4A7C17, 0)
    for entry in Path("cache").rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:-100])
    assert call() == (0x9E3779B97F4A7C17, 0)


def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("fault", ["full", "unwritable"])
def test_a_cache_that_cannot_be_written_costs_only_time(fault, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    assert [cache.remembered("aht_gym.core.models.model", 1, lambda x=x: x) for x in "ab"] == [
        "a",
        "a",
    ]
    shutil.rmtree("cache")
    if fault == "full":
        monkeypatch.setattr(os, "fsync", full)
    else:
        Path("cache").touch()
    assert [cache.remembered("aht_gym.core.models.model", 1, lambda x=x: x) for x in "ab"] == [
        "a",
        "b",
    ]


def test_a_full_disk_is_named_and_the_old_file_stays(monkeypatch):
    write_atomically(Path("a"), "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="The disk is full, so a cannot"):
        write_atomically(Path("a"), "new")
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_a_change_anywhere_in_either_package_changes_the_digest():
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "aht_gym", "aht_gym", ignore=ignore)
    shutil.copytree(ROOT / "agents" / "aht_agents", "aht_agents", ignore=ignore)
    code = (
        "import aht_agents; from aht_gym._utils.digests import source_digest as digest\n"
        "print(digest('aht_gym.bounds'), digest('aht_agents.policies.controller'))"
    )

    def digests_after_editing(name):
        with Path(name).open("a") as file:
            file.write("# changed\n")
        return run_python("-B", "-c", code).split()

    core, agents = digests_after_editing("notes.txt")
    same_core, other_agents = digests_after_editing("aht_agents/policies/controller.py")
    assert same_core == core and other_agents != agents
    last = digests_after_editing("aht_gym/bounds/fixed_horizon/relaxation.py")
    assert last[0] != core and last[1] != other_agents


def test_nothing_is_cached_inside_the_package(tmp_path):
    shutil.copytree(ROOT / "aht_gym", "aht_gym", ignore=shutil.ignore_patterns("__pycache__"))
    Path("aht_gym/probe.py").write_text(PROBE)
    before = set(Path("aht_gym").rglob("*"))
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    run_python("-B", "-c", CALL, env=home | {"NUMBA_CACHE_DIR": ""})
    assert set(Path("aht_gym").rglob("*")) == before
    assert list(Path("home").rglob("*.nbc"))
