"""Score a language model on the text env's fresh tasks, beside the baselines.

    python scripts/benchmarks/language_models.py [MODEL [EPISODES]]

With a model, it needs `pip install transformers torch`. The model and the baselines then play the
same tasks of the easy tier. With none, the baselines play every tier.
"""

import sys
from collections.abc import Callable

from aht_gym import TextEnv, TextResult, evaluate
from aht_gym.envs.text.tasks import TIERS

BASELINES = ("uniform", "info-gain", "optimal")
EPISODES = 60
LONGEST_REPLY = 24  # tokens


def language_model(name: str, env: TextEnv) -> dict[str, Callable]:
    """Two agents. One writes freely, and the other may write only a command with a known name."""
    from transformers import pipeline

    generate = pipeline("text-generation", name, device="cpu", dtype="bfloat16")
    tokenizer = generate.tokenizer

    def free(conversation, **options):
        answer = generate(conversation, max_new_tokens=LONGEST_REPLY, do_sample=False, **options)
        return answer[0]["generated_text"][-1]["content"]

    def constrained(conversation):
        model = env.problem.model
        commands = [f"TEST {x}" for x in model.experiments] + [f"DECLARE {x}" for x in model.labels]
        replies = [[*tokenizer.encode(x), tokenizer.eos_token_id] for x in commands]
        prompt = tokenizer.apply_chat_template(
            conversation, add_generation_prompt=True, return_dict=False
        )

        def next_tokens(_, tokens):
            written = tokens[len(prompt) :].tolist()
            return [x[len(written)] for x in replies if x[: len(written)] == written]

        return free(conversation, prefix_allowed_tokens_fn=next_tokens)

    return {"The model, writing freely": free, "The model, held to commands": constrained}


def show(tier: str, agent: str, result: TextResult) -> None:
    if result.failure:
        sys.exit(result.failure)
    low, high = result.excess_risk_interval
    fewest, most = result.bad_replies_interval
    figures = [
        f"{result.least_risk:.2f}",
        f"{result.excess_risk:.2f} [{low:.2f}, {high:.2f}]",
        f"{result.bad_replies:.0%} [{fewest:.0%}, {most:.0%}]",
    ]
    print(f"| {tier} | {agent} | {result.episodes} | {' | '.join(figures)} |", flush=True)


def main(model: str | None = None, episodes: str = "20") -> None:
    print("| Tier | Agent | Episodes | Least risk | Excess risk | Bad replies |")
    print("| --- " * 6 + "|")
    for tier in ["easy"] if model else TIERS:
        env = TextEnv(tier=tier)
        agents = language_model(model, env) if model else {}
        agents |= {f"`{name}`": env.baseline(name) for name in BASELINES}
        for title, agent in agents.items():
            show(tier, title, evaluate(env, agent, int(episodes) if model else EPISODES))


if __name__ == "__main__":
    main(*sys.argv[1:])
