"""Speed and memory against their targets, as ratios measured side by side in one run.

    python scripts/benchmark.py [SECTION ...]

Sections: envs, scoring, training, scaling, fitting, startup. Each figure is the median over
interleaved rounds, with the range of the rounds. EnvPool and gymnax are included if installed.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np

import aht_agents
from aht_gym import Problem, catalog, evaluate, fit, load_problem, theory

ENV = "AHT-FourSensor-v0"
Work = Callable[[], Any]


def race(rounds: int, **runners: Work) -> dict[str, np.ndarray]:
    """Seconds for each runner in each round, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds + 1):
        for name, runner in runners.items():
            began = time.perf_counter()
            runner()
            seconds[name].append(time.perf_counter() - began)
    return {name: np.array(times[1:]) for name, times in seconds.items()}


def report(
    work: str, values: Any, unit: str, low: float = 0, high: float = np.inf, also: str = ""
) -> None:
    median = float(np.median(values))
    spread = f" ({np.min(values):.3g} to {np.max(values):.3g})" if np.size(values) > 1 else ""
    target = f"≥ {low:g}" if low else f"≤ {high:g}"
    verdict = "met" if low <= median <= high else "MISSED"
    judged = f"{target}{unit}: {verdict}" if low or high < np.inf else "none"
    print(f"| {work} | {median:.3g}{unit}{spread} | {judged} | {also} |", flush=True)


def stepper(env: Any, count: int, steps: int, choices: int) -> Work:
    """Random actions, with the resets that they bring."""
    actions = list(np.random.default_rng(0).integers(choices, size=(steps, count)))
    env.reset()

    def run() -> None:
        for batch in actions:
            env.step(batch)

    return run


def single_stepper(env_id: str, steps: int) -> Work:
    env = gym.make(env_id)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


class Gymnax:
    """Its CartPole, compiled and vectorised, stepped from Python with NumPy in and out."""

    def __init__(self, count: int) -> None:
        import gymnax
        import jax

        env, parameters = gymnax.make("CartPole-v1")

        def step(key: Any, state: Any, actions: Any) -> Any:
            keys = jax.random.split(key, count + 1)
            return keys[0], jax.vmap(env.step, (0, 0, 0, None))(
                keys[1:], state, actions, parameters
            )

        self.key, self.compiled = jax.random.PRNGKey(0), jax.jit(step)
        self.state = jax.vmap(env.reset, (0, None))(jax.random.split(self.key, count), parameters)[
            1
        ]

    def reset(self) -> None:
        """It was reset when it was made, and resets itself from then on."""

    def step(self, actions: np.ndarray) -> np.ndarray:
        self.key, (observations, self.state, *_) = self.compiled(self.key, self.state, actions)
        return np.asarray(observations)


def envs() -> None:
    for count, steps, target in ((4096, 402, 4), (64, 2010, 8)):
        rivals = {"Gymnasium's vector CartPole": gym.make_vec("CartPole-v1", count)}
        if count == 4096 and find_spec("envpool"):
            import envpool

            rivals["EnvPool's CartPole"] = envpool.make_gymnasium("CartPole-v1", num_envs=count)
        if count == 4096 and find_spec("gymnax"):
            rivals["gymnax's CartPole"] = Gymnax(count)
        runners = {name: stepper(env, count, steps, 2) for name, env in rivals.items()}
        times = race(15, ours=stepper(gym.make_vec(ENV, count), count, steps, 4), **runners)
        rate = f"{count * steps / np.median(times['ours']) / 1e6:.1f} million steps/s"
        for k, name in enumerate(rivals):
            report(
                f"{count:,} envs, against {name}",
                times[name] / times["ours"],
                "×",
                1 if k else target,
                also=rate,
            )
    times = race(15, ours=single_stepper(ENV, 10_000), theirs=single_stepper("CartPole-v1", 10_000))
    rate = f"{10 / np.median(times['ours']):.0f} thousand steps/s"
    report("one env, against `CartPole-v1`", times["theirs"] / times["ours"], "×", 1.5, also=rate)


def numpy_das(problem: Problem, episodes: int) -> float:
    """The plain batched loop that one would write first, for target 0. Returns the error in dB."""
    p, tilt = problem.model.likelihoods, theory.paper_tilt(problem)
    mu = (p[0] ** (1 - tilt) * p[1:] ** tilt).sum(axis=2)
    ratios = np.log(p[0] / p[1:]).transpose(1, 2, 0)
    random, totals = np.random.default_rng(0), np.zeros((episodes, len(mu)))
    for _ in range(problem.horizon):
        weights = np.exp(-tilt * (totals - totals.min(axis=1, keepdims=True)))
        actions = (weights @ mu).argmin(axis=1)
        totals += ratios[actions, (random.random(episodes) < p[0, actions, 1]).astype(int)]
    gains = np.sort(-np.log(np.exp(-totals).mean(axis=1)))
    return 10 * np.log10(np.exp(-gains[int(problem.epsilon * episodes) :]).sum() / episodes)


def score_das(problem: Problem, episodes: int) -> float:
    return evaluate(problem, aht_agents.make("das", problem), episodes, method="sampled").error_db


def scoring() -> None:
    problem = load_problem("four-sensor")
    ours, theirs = (partial(function, problem, 100_000) for function in (score_das, numpy_das))
    times = race(7, ours=ours, theirs=theirs)
    both = (
        f"{20 / np.median(times['ours']):.0f} million steps/s; {ours():.1f} and {theirs():.1f} dB"
    )
    report("scoring DAS, against a NumPy loop", times["theirs"] / times["ours"], "×", 8, also=both)
    if sys.platform == "linux":
        code = (
            "import aht_agents, aht_gym; p = aht_gym.load_problem('four-sensor', horizon=500);"
            "aht_gym.evaluate(p, aht_agents.make('das', p), 10**6);"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        peak = int(subprocess.check_output([sys.executable, "-c", code])) / 1e3
        report("a million episodes at N = 500, whole process", peak, " MB", high=500)


def training() -> None:
    """The lookahead's calls of the env's features and potential count as the env's time."""
    from aht_gym.envs.potential import Potential
    from aht_gym.interface.features import Features

    spent, depth, marks = [0.0], [0], []

    def timed(method: Any) -> Any:
        def wrapper(*arguments: Any) -> Any:
            began, depth[0] = time.perf_counter(), depth[0] + 1
            answer = method(*arguments)
            depth[0] -= 1
            spent[0] += 0 if depth[0] else time.perf_counter() - began
            return answer

        return wrapper

    def mark(run: Any, done: int) -> None:
        marks.append((time.perf_counter(), spent[0], len(run.history)))

    for algo in ("ppo", "stock-ppo"):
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
            high=10,
            also=rate,
        )


def peak_megabytes(work: Work) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tenfold(what: str, prepare: Callable[[int], Work], size: int, rounds: int = 7) -> None:
    times = race(rounds, small=prepare(size), large=prepare(10 * size))
    memory = [peak_megabytes(lambda n=n: prepare(n)()) for n in (size, 10 * size)]
    also = f"{np.median(times['large']):.2g} s; {memory[0]:.1f} → {memory[1]:.1f} MB"
    report(
        f"{size:,} → {10 * size:,} {what}", times["large"] / times["small"], "×", high=12, also=also
    )


def scaling() -> None:
    def many_envs(count: int, model: Any = "four-sensor") -> Work:
        env = gym.make_vec("AHT-Custom-v0", count, model=model, threshold=0.0)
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
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):

        def prepare(rows: int) -> Work:
            path, random = Path(folder, f"{rows}.csv"), np.random.default_rng(0)
            if not path.exists():
                labels = random.integers(3, size=(rows, 1))
                table = np.hstack([labels, random.normal(labels, size=(rows, 5))])
                np.savetxt(path, table, "%.5g", ",", header="y,a,b,c,d,e", comments="")
            return partial(fit, path, "y")

        tenfold("rows of five readings, `fit`", prepare, 100_000, rounds=3)


def startup() -> None:
    def python(*arguments: Any) -> Work:
        return partial(subprocess.check_output, [sys.executable, *arguments])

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
            "a whole episode, on first use": (first_steps(f"aht_gym:{ENV}", 200, False), np.inf),
        }
        runners = {name: work for name, (work, _) in cases.items()}
        times = race(7, theirs=first_steps("CartPole-v1", 1), **runners)
    for name, (_, target) in cases.items():
        work, also = f"a new process, against CartPole's: {name}", f"{np.median(times[name]):.2f} s"
        report(work, times[name] / times["theirs"], "×", high=target, also=also)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (envs, scoring, training, scaling, fitting, startup)}
    if strangers := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section {strangers.pop()!r}. Choose from {', '.join(sections)}.")
    print("| Work | Median (range) | Target | Also |\n| --- | --- | --- | --- |")
    for section in sys.argv[1:] or sections:
        sections[section]()
