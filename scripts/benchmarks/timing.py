"""The benchmark's stopwatch, and the baselines that it times."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from aht_gym import Problem, theory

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


def stepper(env: Any, count: int, steps: int, choices: int, probabilities: Any = None) -> Work:
    """Random actions, with the resets that they bring."""
    actions = list(np.random.default_rng(0).choice(choices, (steps, count), p=probabilities))
    env.reset()

    def run() -> None:
        for batch in actions:
            env.step(batch)

    return run


def single_stepper(env: gym.Env, steps: int, choices: int) -> Work:
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(choices, size=steps).tolist()

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def built_in_ids() -> dict[str, list[str]]:
    """The newest "plain" and "dense" id of each built-in problem."""
    specs = [x for x in gym.registry.values() if x.id.startswith("AHT-") and "model" in x.kwargs]
    newest = {spec.name: spec.id for spec in sorted(specs, key=lambda spec: spec.version)}
    ids = sorted(newest.values())
    return {
        "plain": [env_id for env_id in ids if "-Dense-" not in env_id],
        "dense": [env_id for env_id in ids if "-Dense-" in env_id],
    }


def random_play(env_id: str, count: int, **options: Any) -> tuple[Work, int]:
    """Random experiments in `count` envs, and the number of steps. One env is not a vector env.

    At a fixed horizon the steps make whole episodes. Otherwise a large problem gets fewer.
    """
    env = gym.make(env_id, **options) if count == 1 else gym.make_vec(env_id, count, **options)
    steps = 1000 if count == 1 else 200
    choices = 2
    if env_id.startswith("AHT-"):
        problem = env.unwrapped.problem
        hypotheses, choices, outcomes = problem.model.shape
        if problem.stops:
            steps = int(np.clip(1e7 / (count * hypotheses * outcomes), 12, steps))
        else:
            episode = problem.horizon + (count > 1)  # a vector env takes a step to reset
            steps = episode * max(steps // episode, 1)
    if count == 1:
        return single_stepper(env, steps, choices), steps
    env.reset(seed=0)
    return stepper(env, count, steps, choices), steps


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

        self.key = jax.random.PRNGKey(0)
        self.compiled = jax.jit(step)
        self.state = jax.vmap(env.reset, (0, None))(jax.random.split(self.key, count), parameters)[
            1
        ]

    def reset(self) -> None:
        """It was reset when it was made, and resets itself from then on."""

    def step(self, actions: np.ndarray) -> np.ndarray:
        self.key, (observations, self.state, *_) = self.compiled(self.key, self.state, actions)
        return np.asarray(observations)


def numpy_das(problem: Problem, episodes: int) -> float:
    """The plain batched loop that one would write first, for target 0. Returns the error in dB."""
    p = problem.model.likelihoods
    tilt = theory.paper_tilt(problem)
    mu = (p[0] ** (1 - tilt) * p[1:] ** tilt).sum(axis=2)
    ratios = np.log(p[0] / p[1:]).transpose(1, 2, 0)
    random = np.random.default_rng(0)
    totals = np.zeros((episodes, len(mu)))
    for _ in range(problem.horizon):
        weights = np.exp(-tilt * (totals - totals.min(axis=1, keepdims=True)))
        actions = (weights @ mu).argmin(axis=1)
        totals += ratios[actions, (random.random(episodes) < p[0, actions, 1]).astype(int)]
    gains = np.sort(-np.log(np.exp(-totals).mean(axis=1)))
    return 10 * np.log10(np.exp(-gains[int(problem.epsilon * episodes) :]).sum() / episodes)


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
