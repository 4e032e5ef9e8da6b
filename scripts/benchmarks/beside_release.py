"""This checkout beside a release: the speed of every id, and the time of a first step and episode.

    python scripts/benchmarks/beside_release.py REVISION

The two take turns, each in a process of its own.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from timing import built_in_ids, race, random_play, report

ROOT = Path(__file__).parents[2]
ROUNDS = 5
SHORT_ROUNDS = 25  # of a few envs, where a round takes only milliseconds
SIZES = (1, 16, 1024)
WITH_ROWS = ("AHT-FeedbackCoding-Medium-v2", "AHT-GroupTesting-Hard-v2")
FIRST_EPISODES = (
    "AHT-FourSensor-v2",
    "AHT-FourSensor-Dense-v0",
    "AHT-GaussianSearch-Easy-Dense-v0",
)
FIRST_EPISODE = """
import gymnasium
env = gymnasium.make("aht_gym:{}")
env.reset(seed=0)
while not env.step(0)[2]: pass
"""
PRETRAINED = """
import aht_agents, aht_gym
aht_agents.make("pretrained", aht_gym.load_problem("{}"))
"""


def python(source: Path, code: str, **variables: str) -> subprocess.Popen[str]:
    path = os.pathsep.join(map(str, (source, source / "agents", Path(__file__).parent)))
    return subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", "-c", code],
        env=os.environ | {"PYTHONPATH": path} | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def serve() -> None:
    """Time one round for each line of input, which holds the arguments of `random_play`."""
    last = None
    for line in sys.stdin:
        if line != last:
            work, _ = random_play(**json.loads(line))
            work()
            last = line
        began = time.perf_counter()
        work()
        print(time.perf_counter() - began, flush=True)


def speed_up(ours: subprocess.Popen[str], theirs: subprocess.Popen[str], **case: object) -> list:
    def seconds(server: subprocess.Popen[str]) -> float:
        print(json.dumps(case), file=server.stdin, flush=True)
        return float(server.stdout.readline())

    rounds = ROUNDS if case["count"] == max(SIZES) else SHORT_ROUNDS
    return [seconds(theirs) / seconds(ours) for _ in range(rounds)]


def stepping(release: Path) -> None:
    code = "import beside_release; beside_release.serve()"
    released, _ = python(release, "import timing; print(timing.built_in_ids())").communicate()
    with python(ROOT, code) as ours, python(release, code) as theirs:
        for family, ids in built_in_ids().items():
            for count in SIZES:
                for env_id in (x for x in ids if x in released):
                    many_outcomes = "GaussianSearch" in env_id or "MultiSearch" in env_id
                    target = 15 if many_outcomes and (family, count) == ("dense", 1024) else 0.95
                    ratios = speed_up(ours, theirs, env_id=env_id, count=count)
                    report(f"the speed of {count:,} of `{env_id}`", ratios, "×", target)
        for env_id in WITH_ROWS:
            ratios = speed_up(ours, theirs, env_id=env_id, count=1024, observation="experiments")
            report(f"the speed of 1,024 of `{env_id}` with `experiments`", ratios, "×", 2)


def first_episode(source: Path, env_id: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        process = python(source, FIRST_EPISODE.format(env_id), NUMBA_CACHE_DIR=cache)
        process.communicate()
    if process.returncode:
        sys.exit(f"{env_id} failed in {source}.")


def new_processes(release: Path) -> None:
    """To the first step, with the kernels cached."""
    with tempfile.TemporaryDirectory() as cache:
        for env_id in FIRST_EPISODES:
            code = FIRST_EPISODE.format(env_id).replace("while not", "if not")

            def start(source: Path, code: str = code) -> None:
                python(source, code, NUMBA_CACHE_DIR=cache).communicate()

            start(ROOT)
            start(release)
            times = race(11, ours=partial(start, ROOT), theirs=partial(start, release))
            work = f"the time of a new process to its first step of `{env_id}`"
            report(work, np.divide(times["ours"], times["theirs"]), "×", high=1.0)


def making_pretrained(release: Path) -> None:
    """In a new process, with the kernels cached."""
    for name in ("two-sensor-stop", "gaussian-easy"):

        def make(source: Path, name: str = name) -> None:
            python(source, PRETRAINED.format(name)).communicate()

        times = race(3, ours=partial(make, ROOT), theirs=partial(make, release))
        also = f"{np.median(times['ours']):.1f} s"
        ratios = times["ours"] / times["theirs"]
        report(f"the time of making `pretrained` on {name}", ratios, "×", high=1.0, also=also)


def main(revision: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder, "release")
        subprocess.run(["git", "clone", "-q", ROOT, release], check=True)
        subprocess.run(["git", "-C", release, "checkout", "-q", revision], check=True)
        print(f"| Against {revision} | Median (range) | Target | Also |\n| --- | --- | --- | --- |")
        stepping(release)
        new_processes(release)
        making_pretrained(release)
        for env_id in FIRST_EPISODES:
            ours, theirs = (partial(first_episode, source, env_id) for source in (ROOT, release))
            times = race(3, ours=ours, theirs=theirs)
            work = f"the time of a first episode of `{env_id}`, with an empty cache"
            also = f"{np.median(times['ours']):.1f} s"
            report(work, np.divide(times["ours"], times["theirs"]), "×", high=1.1, also=also)


if __name__ == "__main__":
    main(*sys.argv[1:])
