"""This checkout's time over that of a release, for the envs and for a new process.

    python scripts/benchmarks/beside_release.py REVISION

The two take turns, each in processes of its own, and with a filled cache.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from timing import report

ROOT = Path(__file__).parents[2]
ENV = "aht_gym:AHT-FourSensor-v0"
ROUNDS = 11
STEPPERS = {
    "4,096 envs": f"stepper(gym.make_vec({ENV!r}, 4096), 4096, 402, 4)",
    "64 envs": f"stepper(gym.make_vec({ENV!r}, 64), 64, 2010, 4)",
    "one env": f"single_stepper({ENV!r}, 10_000)",
}


def output_of(source: Path, code: str, cache: Path) -> bytes:
    path = os.pathsep.join(map(str, (source, source / "agents", Path(__file__).parent)))
    variables = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output(
        [sys.executable, "-P", "-W", "ignore", "-c", code], env=variables
    )


def seconds_of(source: Path, cache: Path) -> list[float]:
    """For each stepper, and then for a new process."""
    code = "from timing import *\n"
    code += "".join(f"print(race(7, it={work})['it'].min())\n" for work in STEPPERS.values())
    stepping = list(map(float, output_of(source, code, cache).split()))
    began = time.perf_counter()
    output_of(source, f"import gymnasium as g; e = g.make({ENV!r}); e.reset(); e.step(0)", cache)
    return [*stepping, time.perf_counter() - began]


def main(revision: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder, "release")
        subprocess.run(["git", "clone", "-q", ROOT, release], check=True)
        subprocess.run(["git", "-C", release, "checkout", "-q", revision], check=True)
        cache = Path(folder, "cache")
        rounds = [
            np.divide(seconds_of(ROOT, cache), seconds_of(release, cache))
            for _ in range(ROUNDS + 1)
        ]
    ratios = np.transpose(rounds[1:])  # the first round fills the cache
    for name, values, most in zip(
        [*STEPPERS, "a new process"], ratios, (1, 1.05, 1.05, 1.3), strict=True
    ):
        report(f"{name}, against {revision}", values, "×", high=most)


if __name__ == "__main__":
    main(*sys.argv[1:])
