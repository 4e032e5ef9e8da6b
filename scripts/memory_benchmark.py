"""The recurrent PPO example on the easy tiers, as a Markdown table. Needs the extra `jax`.

python scripts/memory_benchmark.py [STEPS]
"""

import sys
from pathlib import Path

import aht_agents
from aht_gym import catalog, evaluate, load_problem, theory

sys.path.append(str(Path(__file__).parent / "examples"))
from jax_recurrent_ppo import train


def figure(result):
    low, high = result.error_db_interval
    return f"{result.error_db:.2f} ±{(high - low) / 2:.2f}" if result.feasible else "infeasible"


steps = int(sys.argv[1]) if sys.argv[1:] else 5_000_000
print(
    f"| Problem | `uniform` | Recurrent PPO, {steps:,} steps | `das` | Floor |\n"
    + "| --- " * 5
    + "|"
)
for name in (x for x in catalog.names() if x.endswith("-easy")):
    problem = load_problem(name)
    learned = evaluate(problem, train(problem, steps=steps)["agent"], 20_000, observation="outcome")
    uniform, das = (
        evaluate(problem, aht_agents.make(x, problem), 20_000) for x in ("uniform", "das")
    )
    cells = [
        f"`{name}`",
        *map(figure, (uniform, learned, das)),
        f"{theory.bounds(problem).best_db:.2f}",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)
