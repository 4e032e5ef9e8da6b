"""The benchmark's sections on every built-in id, and on problems of other sizes."""

from functools import partial
from importlib.util import find_spec
from itertools import count as counting
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.stats import gmean

import aht_agents
from aht_gym import Model, evaluate, load_problem
from timing import Work, built_in_ids, race, random_play, report, stepper

ROUNDS = 7
SIZES = (1, 16, 1024)
MEAN_TARGETS = {("plain", 1): 1.0, ("dense", 1): 0.8, ("plain", 1024): 2.0, ("dense", 1024): 0.35}
ID_TARGETS = {("AHT-FourSensor-Dense-v0", 1024): 3}


def beside_cartpole(work: Work, steps: int, count: int) -> np.ndarray:
    """In each round, the speed of `work` as a multiple of that of as many CartPoles."""
    cartpole, its_steps = random_play("CartPole-v1", count)
    times = race(ROUNDS, ours=work, theirs=cartpole)
    return (times["theirs"] / its_steps) / (times["ours"] / steps)


def every_id() -> None:
    """Each id's own row, and then the geometric mean over the ids in each round."""
    for family, ids in built_in_ids().items():
        for count in SIZES:
            ratios = np.array([beside_cartpole(*random_play(x, count), count) for x in ids])
            for env_id, own in zip(ids, ratios, strict=True):
                target = ID_TARGETS.get((env_id, count), 0)
                report(f"{count:,} of `{env_id}`, against CartPole", own, "×", target)
            medians = np.median(ratios, axis=1)
            ends = (f"{medians[k]:.3g}× `{ids[k]}`" for k in (medians.argmin(), medians.argmax()))
            report(
                f"{count:,} of each of the {len(ids)} {family} ids: the geometric mean",
                gmean(ratios),
                "×",
                MEAN_TARGETS.get((family, count), 0),
                also="from " + " to ".join(ends),
            )


def drawn_model(hypotheses: int, experiments: int, outcomes: int) -> Model:
    random = np.random.default_rng(0)
    return Model(random.dirichlet([20] * outcomes, size=(hypotheses, experiments)))


def other_paths() -> None:
    """Other observations and interfaces, on a small problem, a large one and two drawn ones."""
    problems = {
        "four-sensor": load_problem("four-sensor"),
        "group-hard": load_problem("group-hard"),
        "drawn 7×9×5, symmetric": load_problem(drawn_model(7, 9, 5), horizon=50, target=None),
        "drawn 25×12×11, sequential": load_problem(
            drawn_model(25, 12, 11), penalty=100, horizon=200
        ),
    }
    count = 1024
    for name, problem in problems.items():
        dense = "AHT-Sequential-Dense-v0" if problem.stops else "AHT-Custom-Dense-v0"
        play = partial(random_play, dense, count, model=problem)
        paths = {
            "dense": play(),
            "`counts`": play(observation="counts"),
            "`experiments`": play(observation="experiments"),
            "scoring a network": network_scoring(dense, problem, count),
        }
        if find_spec("stable_baselines3"):
            envs = aht_agents.SB3VecEnv(dense, count, model=problem)
            paths["`SB3VecEnv`"] = stepper(envs, count, 200, problem.model.shape[1]), 200
        if find_spec("jax"):
            import aht_gym.jax
            from speed_jax import scanned

            paths["JAX"] = scanned(*aht_gym.jax.make(dense, model=problem), count, 50), 50
        for path, (work, steps) in paths.items():
            ratios = beside_cartpole(work, steps, count)
            report(f"1,024 of {name}, against CartPole: {path}", ratios, "×")


def network_scoring(env_id: str, problem: Any, count: int) -> tuple[Work, float]:
    """An untrained network with 64 hidden units. Its steps are counted in batches of `count`."""
    env = gym.make(env_id, model=problem)
    random = np.random.default_rng(0)
    first = random.standard_normal((*env.observation_space.shape, 64), np.float32)
    second = random.standard_normal((64, env.action_space.n), np.float32)
    rows = []

    def network(observations: np.ndarray) -> np.ndarray:
        rows.append(len(observations))
        return (np.tanh(observations @ first) @ second).argmax(axis=1)

    episodes = count // len(problem.declarable)
    work = partial(evaluate, env, network, episodes, method="plain")
    work()
    return work, sum(rows) / count


def pretrained() -> None:
    """Each round has a seed of its own, as the winner of a race is remembered."""

    def maker(hypotheses: int, target: int | None) -> Work:
        problem = load_problem(drawn_model(hypotheses, 8, 4), horizon=100, target=target)
        seeds = counting()
        return lambda: aht_agents.make("pretrained", problem, seed=next(seeds))

    for name, target in (("symmetric", None), ("with a target", 0)):
        times = race(3, small=maker(6, target), large=maker(60, target))
        also = f"{np.median(times['large']):.1f} s"
        work = f"6 → 60 hypotheses, making `pretrained`, {name}"
        report(work, times["large"] / times["small"], "×", high=10, also=also)
