"""The benchmark's section on the JAX env. It needs the extras `jax` and `train`, and gymnax."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import numpy as np
from scipy.stats import gmean

import aht_gym.jax
from aht_agents.studies.bench import published_anchors
from aht_gym import catalog
from timing import Work, built_in_ids, race, report

EXAMPLES = Path(__file__).parents[1] / "examples"
BUDGETS = (250_000, 500_000, 1_000_000, 2_000_000)
_START = "import aht_gym; problem = aht_gym.load_problem('coding-medium')\n"
_JAX_PPO = (
    "import jax_ppo; observation = 'experiments'\n"
    "agent = jax_ppo.train(problem, 0, {steps})['agent']\n"
)
_SHARED_PPO = (
    "import aht_agents; observation = None\n"
    "aht_agents.train(problem, {folder!r}, algo='shared-ppo', steps={steps})\n"
    "agent = aht_agents.make({folder!r}, problem)\n"
)
_SCORE = "print(aht_gym.evaluate(problem, agent, 1000, observation=observation).error_db)"


def scanned(env, params, count: int, steps: int = 402) -> Work:
    """Random actions. The observations and rewards are summed, so that none is optimised away."""
    actions = np.random.default_rng(0).integers(
        env.num_actions, size=(steps, count), dtype=np.int32
    )
    start = jax.vmap(env.reset, (0, None))(jax.random.split(jax.random.key(0), count), params)

    @jax.jit
    def play(start, actions, params):
        def step(carry, inputs):
            keys = jax.random.split(inputs[0], count)
            seen, state, reward, *_ = jax.vmap(env.step, (0, 0, 0, None))(
                keys, carry[1], inputs[1], params
            )
            return (carry[0] + seen, state, carry[2] + reward), None

        keys = jax.random.split(jax.random.key(1), steps)
        return jax.lax.scan(step, (*start, jax.numpy.zeros(count)), (keys, actions))[0]

    actions = jax.device_put(actions)
    return lambda: jax.block_until_ready(play(start, actions, params))


def jax_envs() -> None:
    import gymnax

    def ours(count: int, model="four-sensor") -> Work:
        return scanned(*aht_gym.jax.make("AHT-Custom-v2", model=model, threshold=5.0), count)

    times = race(9, ours=ours(4096), theirs=scanned(*gymnax.make("CartPole-v1"), 4096))
    rate = f"{4096 * 402 / np.median(times['ours']) / 1e6:.1f} million steps/s"
    report(
        "4,096 JAX envs under `scan`, against gymnax's CartPole",
        times["theirs"] / times["ours"],
        "×",
        1.2,
        also=rate,
    )
    times = race(3, small=ours(4096), large=ours(40_960))
    report("4,096 → 40,960 JAX envs", times["large"] / times["small"], "×", high=12)
    times = race(3, **{f"m{m}": ours(1024, catalog.random_model(m, 4, 2)) for m in (6, 60)})
    report("6 → 60 hypotheses, 1,024 JAX envs", times["m60"] / times["m6"], "×", high=12)


def jax_ids(count: int = 65_536, steps: int = 100) -> None:
    """Every id, with enough envs to fill an accelerator. A CPU gets a sixty-fourth of them."""
    import gymnax

    device = jax.devices()[0]
    count = count // 64 if device.platform == "cpu" else count
    cartpole = scanned(*gymnax.make("CartPole-v1"), count, steps)

    def compiled(made: tuple) -> Work:
        work = scanned(*made, count, steps)
        work()
        return work

    for family, ids in built_in_ids().items():
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            works = list(pool.map(compiled, [aht_gym.jax.make(env_id) for env_id in ids]))
        times = [race(7, ours=work, theirs=cartpole) for work in works]
        rates = np.array([count * steps / each["ours"] / 1e6 for each in times])
        ratios = np.array([each["theirs"] / each["ours"] for each in times])
        for env_id, rate in zip(ids, rates, strict=True):
            report(f"{count:,} of `{env_id}` in JAX", rate, " million steps/s")
        work = f"{count:,} of each {family} id on {device.device_kind}: the geometric mean"
        report(work, gmean(rates), " million steps/s")
        report("the same, against gymnax's CartPole", gmean(ratios), "×")


def whole_process(code: str, steps: int, jax_cache: str | None = None) -> float:
    """Train and score in a new process, and return the error in dB.

    JAX keeps what it compiles in the folder `jax_cache`, which by default starts empty.
    """
    with tempfile.TemporaryDirectory() as folder:
        program = _START + code.format(steps=steps, folder=f"{folder}/run") + _SCORE
        printed = subprocess.check_output(
            [sys.executable, "-c", program],
            cwd=EXAMPLES,
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": jax_cache or f"{folder}/cache"},
        )
    return float(printed.split()[-1])


def least_budget(code: str, goal_db: float) -> tuple[int, float]:
    """The fewest steps that reach the goal, or else the most that were tried; and their error."""
    for steps in BUDGETS:
        error_db = whole_process(code, steps)
        if error_db <= goal_db:
            break
    return steps, error_db


def jax_training() -> None:
    """Each learner gets the least of the budgets at which it reaches the best baseline's error."""
    goal_db = published_anchors()["coding-medium"]["best_baseline_db"]
    jax_steps, jax_db = least_budget(_JAX_PPO, goal_db)
    sb3_steps, sb3_db = least_budget(_SHARED_PPO, goal_db)
    work = "PPO in JAX, against `shared-ppo`: whole process, to the best baseline on coding-medium"
    if max(jax_db, sb3_db) > goal_db:  # one never gets there, so there is nothing to time
        report(work, np.nan, "×", 2, also=f"JAX: {jax_db:.1f} dB; `shared-ppo`: {sb3_db:.1f} dB")
        return
    with tempfile.TemporaryDirectory() as cache:
        times = race(
            5,
            cold=partial(whole_process, _JAX_PPO, jax_steps),
            cached=partial(whole_process, _JAX_PPO, jax_steps, cache),
            sb3=partial(whole_process, _SHARED_PPO, sb3_steps),
        )
    seconds = {name: np.median(rounds) for name, rounds in times.items()}
    also = (
        f"JAX: {jax_db:.1f} dB in {seconds['cold']:.0f} s and {jax_steps:,} steps; "
        f"`shared-ppo`: {sb3_db:.1f} dB in {seconds['sb3']:.0f} s and {sb3_steps:,} steps"
    )
    report(work, times["sb3"] / times["cold"], "×", 2, also=also)
    work = "the same, with JAX's compilation cache filled"
    report(work, times["sb3"] / times["cached"], "×", also=f"{seconds['cached']:.0f} s")
