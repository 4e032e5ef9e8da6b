"""The benchmark's section on the JAX env. It needs the extras `jax` and `train`, and gymnax."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import aht_gym.jax
from aht_agents.studies.bench import published_anchors
from aht_gym import catalog
from timing import Work, race, report

EXAMPLES = Path(__file__).parents[1] / "examples"
BUDGETS = (250_000, 500_000, 1_000_000, 2_000_000)
_START = "import aht_gym; problem = aht_gym.load_problem('coding-medium')\n"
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
        return scanned(*aht_gym.jax.make("AHT-Custom-v0", model=model, threshold=5.0), count)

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


def whole_process(code: str, jax_cache: str) -> tuple[float, float]:
    """Its seconds, and the last number that it prints. JAX keeps what it compiles in the folder."""
    began = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", _START + code + _SCORE],
        cwd=EXAMPLES,
        env=os.environ | {"JAX_COMPILATION_CACHE_DIR": jax_cache},
    )
    return time.perf_counter() - began, float(printed.split()[-1])


def jax_training() -> None:
    """Each learner gets the least of the budgets at which it reaches the best baseline's error."""
    goal = published_anchors()["coding-medium"]["best_baseline_db"]
    learners = {
        "JAX": (
            "import jax_ppo; observation = 'experiments'\n"
            "agent = jax_ppo.train(problem, 0, {steps})['agent']\n"
        ),
        "`shared-ppo`": (
            "import aht_agents; observation = None\n"
            "aht_agents.train(problem, {folder!r}, algo='shared-ppo', steps={steps})\n"
            "agent = aht_agents.make({folder!r}, problem)\n"
        ),
    }
    seconds = {}
    notes = []
    for name, code in learners.items():
        for steps in BUDGETS:
            with tempfile.TemporaryDirectory() as folder:
                program = code.format(steps=steps, folder=f"{folder}/run")
                taken, error = whole_process(program, f"{folder}/cache")
                if error <= goal and name == "JAX":
                    seconds["cached"], _ = whole_process(program, f"{folder}/cache")
            if error <= goal:
                seconds[name] = taken
                break
        notes.append(f"{name}: {error:.1f} dB in {taken:.0f} s and {steps:,} steps")
    theirs, cold, cached = (seconds.get(key, np.nan) for key in ("`shared-ppo`", "JAX", "cached"))
    work = "PPO in JAX, against `shared-ppo`: whole process, to the best baseline on coding-medium"
    report(work, theirs / cold, "×", 2, also="; ".join(notes))
    report(
        "the same, with JAX's compilation cache filled",
        theirs / cached,
        "×",
        also=f"{cached:.0f} s",
    )
