"""How often the text env's 95% interval holds the excess risk, for agents with rare blunders.

python scripts/benchmarks/text_intervals.py
"""

import random
from collections.abc import Callable

from aht_gym import Model, TextEnv, evaluate
from aht_gym.envs.text.env import Conversation

SEEDS = range(200)
SAMPLES = (30, 100)  # episodes
LONG_RUN = 30_000  # episodes, whose mean stands for the truth
FIRES = [[0.1, 0.2, 0.3], [0.9, 0.7, 0.8]]  # by hypothesis and test

Reply = Callable[[Conversation], str]
draws = random.Random(0)


def hasty(usual: Reply, share: float) -> Reply:
    """It sometimes declares before any test."""
    return lambda said: "DECLARE 0" if len(said) == 1 and draws.random() < share else usual(said)


def muddled(usual: Reply, share: float) -> Reply:
    """It sometimes declares the hypothesis that it did not mean."""

    def reply(said: Conversation) -> str:
        meant = usual(said)
        slips = meant.startswith("DECLARE") and draws.random() < share
        return meant.translate(str.maketrans("01", "10")) if slips else meant

    return reply


def main() -> None:
    model = Model([[[1 - p, p] for p in row] for row in FIRES], max_uses=1)
    env = TextEnv(model, penalty=300, costs=[1, 1, 2])
    agents = {
        "`uniform`, hasty in 2%": hasty(env.baseline("uniform"), 0.02),
        "`optimal`, hasty in 5%": hasty(env.baseline("optimal"), 0.05),
        "`info-gain`, muddled in 1%": muddled(env.baseline("info-gain"), 0.01),
    }
    for name, agent in agents.items():
        truth = evaluate(env, agent, LONG_RUN, seed=len(SEEDS)).excess_risk
        for episodes in SAMPLES:
            intervals = (evaluate(env, agent, episodes, seed=x).excess_risk_interval for x in SEEDS)
            held = sum(low <= truth <= high for low, high in intervals)
            print(
                f"{name}, {episodes} episodes: {held} of {len(SEEDS)} hold {truth:.2f}", flush=True
            )


if __name__ == "__main__":
    main()
