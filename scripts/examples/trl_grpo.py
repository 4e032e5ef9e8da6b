"""Train a language model with TRL's GRPO, on fresh tasks that are paid by their regret.

    python scripts/examples/trl_grpo.py [MODEL [STEPS [LONGEST_COMPLETION]]]

It needs `pip install trl`, and a model whose chat template has tool calls.
"""

import sys

import torch
from datasets import Dataset
from trl import GRPOConfig, GRPOTrainer

from aht_gym import TextEnv, TextTools, charge_failed_calls


def main(model="Qwen/Qwen3-0.6B", steps=500, longest_completion=1024):
    # `reset` adds the task to the empty message. The rollouts of one row share its seed.
    rows = [{"prompt": [{"role": "user", "content": ""}], "seed": k} for k in range(10_000)]
    settings = GRPOConfig(
        output_dir="runs/grpo",
        max_steps=int(steps),
        max_completion_length=int(longest_completion),
        num_generations=4,
        per_device_train_batch_size=4,
        logging_steps=1,
        bf16=torch.cuda.is_available(),
        report_to="none",
    )
    trainer = GRPOTrainer(
        model,
        reward_funcs=charge_failed_calls,
        args=settings,
        train_dataset=Dataset.from_list(rows),
        environment_factory=lambda: TextTools(TextEnv(tier="easy", reward="regret")),
    )
    trainer.train()
    print(f"Mean reward of the last step: {trainer.state.log_history[-2]['reward']:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
