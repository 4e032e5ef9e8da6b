"""`--ray` against a stand-in for Ray, so that no cluster can start."""

import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

SWEEP = "sweep s.toml --out out --ray"


@pytest.fixture(autouse=True)
def ray(monkeypatch):
    Path("s.toml").write_text('problems = ["two-sensor"]\nagents = ["das"]\n')
    stand_in = mock.Mock(exceptions=SimpleNamespace(RayError=OSError))
    monkeypatch.setitem(sys.modules, "ray", stand_in)
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    return stand_in


@pytest.mark.parametrize("address", ["local", "auto"])
def test_it_never_starts_a_cluster(cli, ray, monkeypatch, address):
    monkeypatch.setenv("RAY_ADDRESS", "local")
    assert "joins a running cluster" in cli(f"{SWEEP} {address}", code=2).err
    ray.init.assert_not_called()


def test_another_version_of_ray_is_named(cli, ray):
    ray.init.side_effect = RuntimeError("Version mismatch: The cluster was started with Ray 2.52")
    assert "Version mismatch" in cli(f"{SWEEP} 127.0.0.1:1", code=2).err


@pytest.mark.parametrize(("theirs", "message"), [("0.1.0", "aht-gym 0.1.0"), (None, "no aht-gym")])
def test_another_release_is_named(cli, ray, theirs, message):
    ray.get.return_value = theirs
    assert message in cli(f"{SWEEP} 127.0.0.1:1", code=2).err
    ray.shutdown.assert_called_once()
