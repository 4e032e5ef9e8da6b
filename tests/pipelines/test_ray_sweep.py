"""Sweeps on a real Ray cluster. Only processes that these tests started are ever signalled."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from support import COMMAND, wait_until

pytestmark = pytest.mark.heavy
SPEC = """
method = "sampled"
effort = 0.01
[[grid]]
problems = ["four-sensor", "plant.csv"]
horizons = [100]
agents = ["ors", "das"]
seeds = [0, 1, 2]
episodes = 200000
[[grid]]
problems = ["plant.csv"]
horizons = [10]
agents = ["ppo"]
steps = 50000
"""


@pytest.fixture
def cluster(private_ray):
    import psutil

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as home, Path("ray.log").open("w") as log:
        flags = (
            f"start --head --block --node-ip-address=127.0.0.1 --port={port} --num-cpus=2 "
            f"--include-dashboard=false --disable-usage-stats --temp-dir={home} "
            "--object-store-memory=100000000"
        )
        head = subprocess.Popen(
            [Path(sys.executable).with_name("ray"), *flags.split()],
            cwd=home,  # so the workers cannot see the model file
            stdout=log,
            stderr=log,
            env=os.environ | {"PYTHONUNBUFFERED": "1"},
        )
        family = psutil.Process(head.pid)
        try:
            wait_until(lambda: head.poll() or "runtime started" in Path("ray.log").read_text())
            assert head.poll() is None, Path("ray.log").read_text()
            yield f"127.0.0.1:{port}", family
        finally:
            for process in [] if head.poll() else [*family.children(recursive=True), family]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            head.wait()


def busy_workers(family):
    import psutil

    for process in family.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if "ray::run_cell" in " ".join(process.cmdline()):
                yield process


def test_ray_gives_the_same_results_through_a_killed_driver_and_a_killed_worker(cluster, cli):
    import psutil

    address, family = cluster
    Path("plant.csv").write_text("experiment,a,b,c\nx,0.2,0.5,0.3\ny,0.5,0.4,0.2\n")
    Path("s.toml").write_text(SPEC)
    command = [*COMMAND, "sweep", "s.toml", "--out", "ray", "--ray", address]

    with subprocess.Popen(command) as driver:
        wait_until(lambda: list(Path("ray/cells").glob("*.json")))
        listening = set()
        for process in family.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                connections = process.net_connections()
                listening |= {c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN}
        driver.send_signal(signal.SIGKILL)
    assert listening
    assert listening <= {"127.0.0.1", "::ffff:127.0.0.1"}
    kept = {path: path.stat().st_mtime_ns for path in Path("ray/cells").glob("*.json")}
    wait_until(lambda: not any(busy_workers(family)))

    with subprocess.Popen(command) as driver:
        wait_until(lambda: next(busy_workers(family), None)).kill()
    assert driver.returncode == 0
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert list(Path("ray/runs").glob("*/policy.npz"))

    cli("sweep s.toml --out local")
    assert Path("ray/results.csv").read_text() == Path("local/results.csv").read_text()


def test_a_factorys_module_is_shipped_to_the_workers(cluster, cli):
    Path("far_helper.py").write_text("def act(o):\n    return o[:, 6:10].argmax(1)\n")
    Path("far_entry.py").write_text("from far_helper import act\nmake = lambda problem: act\n")
    Path("s.toml").write_text('problems = ["anomaly-easy"]\nagents = ["far_entry:make"]\n')
    subprocess.check_call([*COMMAND, "sweep", "s.toml", "--out", "far", "--ray", cluster[0]])
    cli("sweep s.toml --out near --workers 1")
    assert Path("far/results.csv").read_text() == Path("near/results.csv").read_text()
