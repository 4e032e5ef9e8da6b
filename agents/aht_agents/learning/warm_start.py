"""Start a policy by imitating a baseline."""

from typing import cast

import numpy as np
import torch

from aht_gym.core.policy import Policy, Strategy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.state import State
from aht_gym.core.streams import Purpose
from aht_gym.observations.observers import make_observer
from aht_gym.simulation.request import Request
from aht_gym.simulation.scores.final_distributions import final_distributions

_EXAMPLES = 100_000
_UPDATES = 1_500
_BATCH = 512
_SMOOTHING = 0.1  # leaves the policy room to explore


class _Teacher(Strategy):
    """Plays a policy, and keeps what it saw and did."""

    threadsafe = False

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy.problem)
        self._policy = policy
        self._features = make_observer(policy.problem, "features")
        self.needs_counts = policy.needs_counts
        self.observations: list[np.ndarray] = []
        self.targets: list[np.ndarray] = []

    def choose(self, state: State) -> np.ndarray:
        choice = self._policy.choose(state)
        experiments = self.problem.model.shape[1]
        probabilities = choice[:, None] == np.arange(experiments) if choice.ndim == 1 else choice
        self.observations.append(self._features(state))
        shape = (len(state.steps), experiments)
        self.targets.append(np.broadcast_to(probabilities, shape).astype("f4"))
        return choice


def imitate(network: torch.nn.Module, baseline: Policy, seed: int) -> None:
    problem = cast(Problem, baseline.problem)  # the algorithms that take a warm start need one
    teacher = _Teacher(baseline)
    episodes = max(2, _EXAMPLES // (problem.horizon * len(problem.declarable)))
    final_distributions(problem, teacher, Request("plain", episodes, seed, purpose=Purpose.TUNING))
    observations = torch.from_numpy(np.concatenate(teacher.observations))
    targets = torch.from_numpy(np.concatenate(teacher.targets))
    optimizer = torch.optim.Adam(network.parameters(), lr=5e-3)
    for _ in range(_UPDATES):
        rows = torch.randint(len(observations), (_BATCH,))
        scores = network(observations[rows])[:, : targets.shape[1]]
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(
            scores, targets[rows], label_smoothing=_SMOOTHING
        ).backward()
        optimizer.step()
