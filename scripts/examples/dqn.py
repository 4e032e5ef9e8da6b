"""DQN in one file of plain PyTorch, with one Q-network for all the experiments.

python scripts/examples/dqn.py [ENV_ID] [STEPS] [SEEDS]

docs/own-learner.md walks through it. The network reads designed features: the env's `experiments`
observation has a row for each experiment, such as how much information it would give.
"""

import copy
import sys

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from aht_agents import ScoreLog, plot_learning_curves
from aht_gym import evaluate

OWN = 18  # the first features of a row describe its experiment
SHARED = 10  # the rest describe the episode, and are the same in every row
ENVS = 128
DISCOUNT = 0.9
BATCH = 512
BUFFER = 60_000 // ENVS  # in steps of the vector env
WARM_UP = 4_096  # this and the next two are in env steps
TRAIN_EVERY = 2 * ENVS
TARGET_EVERY = 4_096
LEARNING_RATE = 3e-3  # it falls to 0
LEAST_EXPLORATION = 0.1  # the share of random actions falls from 1 to this
EXPLORING_SHARE = 0.3  # over this share of the run
SCORES = 6


def mlp(outputs):
    """From the episode's features. Its last layer starts at 0, so no action starts ahead."""
    last = nn.Linear(64, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(SHARED, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), last)


class QNetwork(nn.Module):
    """Duelling: Q = V(episode) + A(row) − max A, where A is linear in the row's own features."""

    def __init__(self):
        super().__init__()
        self.value = mlp(1)
        self.weights = mlp(OWN)

    def forward(self, rows):
        episode = rows[:, 0, OWN:]
        advantages = torch.einsum("nuf,nf->nu", rows[:, :, :OWN], self.weights(episode))
        return self.value(episode) + advantages - advantages.amax(dim=1, keepdim=True)


class ReplayBuffer:
    """The latest transitions. Each field has the shape [BUFFER, ENVS, ...]."""

    def __init__(self):
        self.fields = None
        self.added = 0

    def add(self, *transition):
        tensors = [torch.as_tensor(field) for field in transition]
        if self.fields is None:
            self.fields = [x.new_zeros(BUFFER, *x.shape) for x in tensors]
        for field, tensor in zip(self.fields, tensors, strict=True):
            field[self.added % BUFFER] = tensor
        self.added += 1

    def sample(self):
        picks = torch.randint(min(self.added, BUFFER) * ENVS, (BATCH,))
        return [field.flatten(0, 1)[picks] for field in self.fields]


def greatest(q_values, legal):
    """The greatest legal Q-value of each episode, and its action."""
    return q_values.masked_fill(~legal, -torch.inf).max(dim=1)


def td_loss(network, target_network, batch):
    rows, actions, rewards, next_rows, next_legal, terminated = batch
    with torch.no_grad():
        next_values, _ = greatest(target_network(next_rows), next_legal)
        targets = rewards.float() + DISCOUNT * next_values * ~terminated
    q_values = network(rows).gather(1, actions[:, None])[:, 0]
    return nn.functional.smooth_l1_loss(q_values, targets)


def make_envs(env_id):
    # With "SameStep", an episode that ends starts again at once, so every step is a transition.
    return gym.make_vec(env_id, ENVS, observation="experiments", autoreset_mode="SameStep")


def train(env_id, steps, seed):
    """The best network, and the log of its scores."""
    torch.manual_seed(seed)
    envs = make_envs(env_id)
    network = QNetwork()
    target_network = copy.deepcopy(network)
    optimiser = torch.optim.Adam(network.parameters())
    buffer = ReplayBuffer()
    log = ScoreLog(envs, name="DQN", deterministic=True)

    rows, _ = envs.reset(seed=seed * ENVS)
    for step in range(ENVS, steps + ENVS, ENVS):
        progress = min(step / steps, 1)

        # Act greedily, or with some probability at random.
        exploration = max(1 - progress / EXPLORING_SHARE, LEAST_EXPLORATION)
        with torch.no_grad():
            q_values = network(torch.as_tensor(rows))
        explores = torch.rand(ENVS, 1) < exploration
        q_values = torch.where(explores, torch.rand_like(q_values), q_values)
        _, actions = greatest(q_values, torch.as_tensor(envs.action_masks()))
        next_rows, rewards, terminated, _, _ = envs.step(actions.numpy())
        buffer.add(rows, actions, rewards, next_rows, envs.action_masks(), terminated)
        rows = next_rows

        # Learn from a batch of earlier transitions.
        if step >= WARM_UP and step % TRAIN_EVERY == 0:
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - progress)
            optimiser.zero_grad()
            td_loss(network, target_network, buffer.sample()).backward()
            optimiser.step()
        if step % TARGET_EVERY == 0:
            target_network.load_state_dict(network.state_dict())

        # Follow the score itself, and keep the best network.
        if step >= steps * (len(log.history) + 1) / SCORES:
            log.add(network, step)
            print(log)
            if log.improved:
                best = copy.deepcopy(network)
    return best, log


def main(env_id="AHT-FeedbackCoding-Medium-Dense-v0", steps=300_000, seeds=3):
    torch.set_num_threads(1)
    logs = []
    for seed in range(int(seeds)):
        network, log = train(env_id, int(steps), seed)
        logs.append(log)
        result = evaluate(make_envs(env_id), network, episodes=4_000, deterministic=True)
        low, high = np.round(result.error_db_interval, 1)
        print(f"Seed {seed}, error: {result.error_db:.1f} dB [{low}, {high}]")
    plot_learning_curves(logs, "dqn.png", overwrite=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
