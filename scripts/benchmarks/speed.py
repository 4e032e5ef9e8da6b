"""Speed and memory against their targets, as ratios measured side by side in one run.

    python scripts/benchmarks/speed.py [SECTION ...]

Sections: every_id, other_paths, pretrained, envs, stopping, single_use, scoring, sampling,
training, options, scaling, fitting, subjects, startup, describing, jax_envs, jax_ids, jax_training.
Each figure is the median over interleaved rounds, with their range. EnvPool, gymnax and the JAX
sections are included if they are installed.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib.util import find_spec
from itertools import count as counting
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np

import aht_agents
from aht_gym import Problem, TextEnv, catalog, evaluate, fit, load_problem, perturbed_models
from speed_ids import every_id, other_paths, pretrained
from timing import (
    Gymnax,
    Work,
    numpy_das,
    peak_megabytes,
    race,
    report,
    single_stepper,
    stepper,
    tenfold,
)

ENV = "AHT-FourSensor-v2"


def envs() -> None:
    for count, steps, target in ((4096, 402, 4), (64, 2010, 8)):
        baselines = {"Gymnasium's vector CartPole": gym.make_vec("CartPole-v1", count)}
        if count == 4096 and find_spec("envpool"):
            import envpool

            baselines["EnvPool's CartPole"] = envpool.make_gymnasium("CartPole-v1", num_envs=count)
        if count == 4096 and find_spec("gymnax"):
            baselines["gymnax's CartPole"] = Gymnax(count)
        runners = {name: stepper(env, count, steps, 2) for name, env in baselines.items()}
        times = race(15, ours=stepper(gym.make_vec(ENV, count), count, steps, 4), **runners)
        rate = f"{count * steps / np.median(times['ours']) / 1e6:.1f} million steps/s"
        for k, name in enumerate(baselines):
            report(
                f"{count:,} envs, against {name}",
                times[name] / times["ours"],
                "×",
                1 if k else target,
                also=rate,
            )
    ours = single_stepper(gym.make(ENV), 10_000, 4)
    times = race(15, ours=ours, theirs=single_stepper(gym.make("CartPole-v1"), 10_000, 2))
    rate = f"{10 / np.median(times['ours']):.0f} thousand steps/s"
    report("one env, against `CartPole-v1`", times["theirs"] / times["ours"], "×", 1.5, also=rate)


def stopping() -> None:
    count = 4096
    steps = 400
    make = partial(gym.make_vec, "AHT-Sequential-FourSensor-v0")
    cases = {
        "one action in 64 declares": stepper(
            make(count), count, steps, 8, [63 / 256] * 4 + [1 / 256] * 4
        ),
        "a threshold stops": stepper(make(count, threshold=0.98), count, steps, 4),
        "every other action declares": stepper(make(count), count, steps, 8),
    }
    times = race(15, theirs=stepper(gym.make_vec("CartPole-v1", count), count, steps, 2), **cases)
    for name, target in zip(cases, (3, 3, 0), strict=True):
        rate = f"{count * steps / np.median(times[name]) / 1e6:.1f} million steps/s"
        work = f"4,096 sequential envs, against vector CartPole: {name}"
        report(work, times["theirs"] / times[name], "×", target, also=rate)


def single_use() -> None:
    """The same model and actions, with and without the limit. Episodes do every test once."""
    model = catalog.random_model(6, 16, 2)
    count = 4096
    actions = [np.arange(step, step + count) % 16 for step in range(17)] * 12

    def runner(model: Any) -> Work:
        env = gym.make_vec("AHT-Custom-v2", count, model=model, horizon=16, threshold=0.0)
        env.reset(seed=0)
        return lambda: [env.step(batch) and None for batch in actions]

    times = race(15, ours=runner(model.replace(max_uses=1)), theirs=runner(model))
    rate = f"{count * len(actions) / np.median(times['ours']) / 1e6:.1f} million steps/s"
    work = "4,096 envs with 16 single-use tests, against the same without the limit"
    report(work, times["theirs"] / times["ours"], "×", 0.5, also=rate)


def score_das(
    problem: Problem, episodes: int | None, method: str = "sampled", **options: Any
) -> float:
    das = aht_agents.make("das", problem)
    return evaluate(problem, das, episodes, method=method, **options).error_db


def scoring() -> None:
    problem = load_problem("four-sensor")
    ours = partial(score_das, problem, 100_000, "plain")
    theirs = partial(numpy_das, problem, 100_000)
    times = race(7, ours=ours, theirs=theirs)
    both = (
        f"{20 / np.median(times['ours']):.0f} million steps/s; {ours():.1f} and {theirs():.1f} dB"
    )
    report(
        "scoring DAS plainly, against a NumPy loop",
        times["theirs"] / times["ours"],
        "×",
        8,
        also=both,
    )
    if sys.platform == "linux":
        code = (
            "import aht_agents, aht_gym; p = aht_gym.load_problem('four-sensor', horizon=500);"
            "aht_gym.evaluate(p, aht_agents.make('das', p), 10**6);"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        for _ in range(2):  # the first may have to compile
            peak = int(subprocess.check_output([sys.executable, "-c", code])) / 1e3
        report("a million episodes at N = 500, whole process", peak, " MB", high=500)


def sampling() -> None:
    problem = load_problem("four-sensor", horizon=500)

    def to_precision(method: str) -> Work:
        seeds = counting()
        return lambda: score_das(problem, None, method, precision=0.1, seed=next(seeds))

    times = race(5, ours=to_precision("sampled"), theirs=to_precision("plain"))
    also = f"{np.median(times['ours']):.2f} s against {np.median(times['theirs']):.1f} s"
    work = "±0.1 dB at N = 500, against the plain sampler"
    report(work, times["theirs"] / times["ours"], "×", 20, also=also)
    short = load_problem("four-sensor", horizon=100)  # both precisions need a million episodes
    peaks = [peak_megabytes(partial(score_das, short, None, precision=x)) for x in (2e-3, 7e-4)]
    also = f"{peaks[0]:.1f} → {peaks[1]:.1f} MB"
    report(
        "memory, from ±0.002 to ±0.0007 dB at N = 100",
        peaks[1] / peaks[0],
        "×",
        high=1.5,
        also=also,
    )
    for rows, columns, labels, horizon in ((3000, 4, 3, 50), (30, 30, 2, 8)):
        random = np.random.default_rng(0)
        truths = np.repeat(np.arange(labels), rows)
        readings = random.normal(random.normal(0, 0.4, (labels, columns))[truths])
        with warnings.catch_warnings(action="ignore"):
            model = fit({"y": truths, **dict(enumerate(readings.T))}, "y", subjects=False, bins=3)
        ours, theirs = (
            partial(score_das, Problem(x, horizon), 100_000) for x in (model, model.trusted)
        )
        times = race(7, ours=ours, theirs=theirs)
        work = f"DAS on a fitted model, against its trusted table: {columns} columns, N = {horizon}"
        also = f"{np.median(times['ours']):.2f} s"
        report(work, times["ours"] / times["theirs"], "×", high=4, also=also)


def training() -> None:
    """The lookahead's calls of the env's features and potential count as the env's time."""
    from aht_gym.envs.fixed_horizon.potential import Potential
    from aht_gym.observations.features import Features

    spent = [0.0]
    depth = [0]
    marks = []

    def timed(method: Any) -> Any:
        def wrapper(*arguments: Any) -> Any:
            began = time.perf_counter()
            depth[0] = depth[0] + 1
            answer = method(*arguments)
            depth[0] -= 1
            spent[0] += 0 if depth[0] else time.perf_counter() - began
            return answer

        return wrapper

    def mark(run: Any, done: int) -> None:
        marks.append((time.perf_counter(), spent[0], len(run.history)))

    for algo, target in (("ppo", 10), ("stock-ppo", 10), ("shared-ppo", 30)):
        marks.clear()
        with (
            tempfile.TemporaryDirectory() as folder,
            mock.patch.object(
                aht_agents.SB3VecEnv, "step_wait", timed(aht_agents.SB3VecEnv.step_wait)
            ),
            mock.patch.object(Features, "__call__", timed(Features.__call__)),
            mock.patch.object(Potential, "parts", timed(Potential.parts)),
        ):
            aht_agents.train(
                load_problem("four-sensor"), folder, algo=algo, steps=10**6, watcher=mark
            )
        whole, env, validated = np.diff(marks[1:], axis=0).T
        rate = f"{16.384 / np.median(whole[validated == 0]):.0f} thousand steps/s"
        report(
            f"`train --algo {algo}`: the env's share",
            100 * (env / whole)[validated == 0],
            "%",
            high=target,
            also=rate,
        )


def options() -> None:
    """What the `experiments` observation, true models and text cost."""

    def rows(experiments: int) -> Work:
        model = catalog.random_model(8, experiments, 2)
        env = gym.make_vec("AHT-Custom-v2", 256, model=model, horizon=20, observation="experiments")
        return stepper(env, 256, 210, experiments)

    tenfold("experiments, in the `experiments` observation", rows, 12)

    tables = perturbed_models(catalog.four_sensor(), 0.02, 1000)
    ours = stepper(gym.make_vec(ENV, 4096, true_model=tables), 4096, 402, 4)
    times = race(9, ours=ours, theirs=stepper(gym.make_vec(ENV, 4096), 4096, 402, 4))
    work = "4,096 envs with 1,000 true models, against the same without"
    report(work, times["theirs"] / times["ours"], "×", 0.5)

    text = TextEnv(tier="hard")
    ratios = []
    for seed in range(30):
        began = time.perf_counter()
        text.reset(seed=seed)
        between = time.perf_counter()
        text.step(f"TEST {text.problem.model.experiments[0]}")
        ratios.append((between - began) / (time.perf_counter() - between))
    report(
        "the text env's hard tier: a reset with its solution, against a step",
        ratios[1:],
        "×",
        high=100,
    )


def scaling() -> None:
    def many_envs(count: int, model: Any = "four-sensor") -> Work:
        env = gym.make_vec("AHT-Custom-v2", count, model=model, threshold=0.0)
        actions = np.arange(count) % 4
        env.reset(seed=0)
        return lambda: [env.step(actions) and None for _ in range(201)]

    def model(hypotheses: int) -> Any:
        return catalog.random_model(hypotheses, 4, 2)

    four = catalog.four_sensor()
    tenfold("envs", many_envs, 4096)
    tenfold("episodes", lambda n: partial(score_das, Problem(four), n), 100_000)
    tenfold("steps of horizon", lambda n: partial(score_das, Problem(four, n), 100_000), 200)
    tenfold("hypotheses, scoring", lambda n: partial(score_das, Problem(model(n)), 50_000), 6)
    tenfold("hypotheses, 1,024 envs", lambda n: many_envs(1024, model(n)), 6)


def fitting() -> None:
    import pandas as pd
    import pyarrow as pa
    from pyarrow import csv

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):

        def prepare(rows: int) -> Work:
            path = Path(folder, f"{rows}.csv")
            random = np.random.default_rng(0)
            if not path.exists():
                labels = random.integers(3, size=rows)
                columns = {f"x{k}": random.normal(labels).round(4) for k in range(19)}
                table = pa.table({"y": np.array(["a", "b", "c"])[labels], **columns})
                csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
            return partial(fit, path, "y", subjects=False)

        times = race(3, ours=prepare(10**6), theirs=partial(pd.read_csv, f"{folder}/{10**6}.csv"))
        work = "`fit` of a million rows of 20 columns, against `pandas.read_csv`"
        also = f"{np.median(times['ours']):.1f} s"
        report(work, times["ours"] / times["theirs"], "×", high=3, also=also)
        tenfold("rows of 20 columns, `fit`", prepare, 100_000, rounds=2)


def subjects() -> None:
    def fitted(rows: int, leaves: int | None = None) -> list[float]:
        code = (
            "import time, numpy as np, aht_gym; random = np.random.default_rng(0)\n"
            f"labels = random.integers(3, size={rows})\n"
            "readings = random.normal(random.normal(0, 0.4, (3, 50))[labels]).round(3)\n"
            "data, began = {'y': labels, **dict(enumerate(readings.T))}, time.perf_counter()\n"
            f"aht_gym.fit(data, 'y', subjects=True, penalty=100, leaves={leaves})\n"
            "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]\n"
            "print(time.perf_counter() - began, int(peak) / 1e3)"
        )
        return [
            *map(
                float, subprocess.check_output([sys.executable, "-W", "ignore", "-c", code]).split()
            )
        ]

    if sys.platform == "linux":
        fitted(300, leaves=16)  # compiles the kernels
        rounds = [(fitted(10_000), fitted(10_000, leaves=16)) for _ in range(3)]
        seconds, peak = np.transpose([without for without, _ in rounds])
        with_tree, _ = np.transpose([with_leaves for _, with_leaves in rounds])
        work = "`fit --subjects` of 10,000 rows of 50 columns, with cross-validation"
        report(work, seconds, " s", high=60)
        report("the same: memory of the whole process", peak, " MB", high=2000)
        report("the same with `--leaves 16`, against without", with_tree / seconds, "×", high=2)
        longer, _ = fitted(100_000)
        ratio = longer / np.median(seconds)
        report("10,000 → 100,000 subjects", ratio, "×", high=12, also=f"{longer:.0f} s")


def python(*arguments: object) -> Work:
    return partial(subprocess.check_output, [sys.executable, *map(str, arguments)])


def startup() -> None:
    times = race(
        11, ours=python("-m", "aht_agents.cli", "--help"), theirs=python("-c", "import gymnasium")
    )
    numba = python("-c", "import sys, aht_gym; print('numba' in sys.modules)")().decode().strip()
    also = f"{np.median(times['ours']):.2f} s; importing `aht_gym` loads numba: {numba}"
    report(
        "`aht-gym --help`, against importing Gymnasium",
        times["ours"] / times["theirs"],
        "×",
        high=1.5,
        also=also,
    )
    with tempfile.TemporaryDirectory() as folder:

        def first_steps(env_id: str, steps: int, cached: bool = True) -> Work:
            code = f"import gymnasium as gym; env = gym.make({env_id!r}); env.reset()\n"
            code += f"for _ in range({steps}): env.step(0)"
            return lambda: subprocess.check_call(
                [sys.executable, "-c", code],
                env=os.environ
                | {"NUMBA_CACHE_DIR": folder if cached else tempfile.mkdtemp(dir=folder)},
            )

        cases = {
            "make, reset and step": (first_steps(f"aht_gym:{ENV}", 1), 3),
            "the same, on first use": (first_steps(f"aht_gym:{ENV}", 1, cached=False), 20),
            "a whole episode": (first_steps(f"aht_gym:{ENV}", 200), np.inf),
            "a whole episode, on first use": (first_steps(f"aht_gym:{ENV}", 200, False), 15),
        }
        runners = {name: work for name, (work, _) in cases.items()}
        times = race(5, theirs=first_steps("CartPole-v1", 1), **runners)
    for name, (_, target) in cases.items():
        work = f"a new process, against CartPole's: {name}"
        also = f"{np.median(times[name]):.2f} s"
        report(work, times[name] / times["theirs"], "×", high=target, also=also)


def describing() -> None:
    """The kernels are cached, but nothing about the table is."""
    random = np.random.default_rng()
    with tempfile.TemporaryDirectory() as folder:

        def describe() -> None:
            path = Path(folder, "table.csv")
            rows = (f"{name},{','.join(map(str, random.uniform(0.1, 0.6, 3)))}" for name in "ab")
            path.write_text("\n".join(["experiment,safe,leak,blockage", *rows]))
            python("-m", "aht_agents.cli", "describe", path)()

        times = race(7, ours=describe, theirs=python("-c", "import gymnasium"))
    work = "`describe` on a new small table, against importing Gymnasium"
    also = f"{np.median(times['ours']):.1f} s"
    report(work, times["ours"] / times["theirs"], "×", high=10, also=also)


if __name__ == "__main__":
    every = [
        every_id,
        other_paths,
        pretrained,
        envs,
        stopping,
        single_use,
        scoring,
        sampling,
        training,
        options,
        scaling,
        fitting,
        subjects,
        startup,
        describing,
    ]
    if find_spec("gymnax") and find_spec("optax"):
        from speed_jax import jax_envs, jax_ids, jax_training

        every += [jax_envs, jax_ids, jax_training]
    sections = {section.__name__: section for section in every}
    strangers = set(sys.argv[1:]) - set(sections)
    if strangers:
        sys.exit(f"Unknown section {strangers.pop()!r}. Choose from {', '.join(sections)}.")
    print("| Work | Median (range) | Target | Also |\n| --- | --- | --- | --- |")
    for section in sys.argv[1:] or sections:
        sections[section]()
