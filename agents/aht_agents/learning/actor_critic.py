"""Train an `ExperimentScorer` by PPO, on the problem's Lagrangian.

The reward of a reading is the Bayes loss that it is expected to save, less its cost. That is the
problem's own objective, shaped by the potential "loss of stopping now" and averaged over outcomes,
so it has little noise. Constraints, such as ψ ≥ 1 − ε, enter by dual ascent on their multipliers.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from aht_agents.learning.checkpointing import Watcher
from aht_agents.learning.learner import Learner, Settings, one_thread
from aht_agents.learning.search_run import run_search
from aht_agents.policies.experiment_scorer import (
    Encoder,
    ExperimentScorer,
    Inputs,
    logits,
    weight_shapes,
)
from aht_agents.stored.runs import Run
from aht_agents.validation import validation_episodes
from aht_gym.core.beliefs import class_log_belief, posterior
from aht_gym.core.policy import Policy, Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.streams import Purpose, draw, episode_streams, family_of
from aht_gym.core.transitions import transitions_of
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.rollout import PlainOutcomes, rollout
from aht_gym.strategies.stopping_rules import shadow_penalty

_SECONDS = 60  # of one core, which the budget of steps aims at
_BATCH = 8192  # steps in a round
_MINIBATCHES = 8
_EPOCHS = 2
_LEARNING_RATE = 3e-3
_CLIP = 0.2
_GAE_LAMBDA = 0.7
_ENTROPY = (0.03, 0.002)
_DUAL_RATE = 0.1
_MOST_STEPS = 2_000_000  # the built-in problems gain little from more


class ActorCriticLearner(Learner):
    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        """The only setting is the number of episodes of each validation."""
        hypotheses, experiments, outcomes = problem.model.shape
        classes = len(problem.model.labels)
        encoding = experiments * outcomes * (hypotheses + 6 * classes) * 3e-4
        microseconds = 14 + 0.35 * experiments + encoding  # of one step
        steps = min(int(round(_SECONDS * 1e6 / microseconds, -4)), _MOST_STEPS)
        return steps, {"validation": validation_episodes(problem)}

    def learn(self, run: Run, folder: Path, watcher: Watcher | None) -> None:
        with one_thread():
            run_search(ActorCritic(run.problem, run.seed), run, folder, watcher)


class _Step(NamedTuple):
    """One step of the episodes that were still running."""

    episodes: torch.Tensor
    actions: torch.Tensor
    log_prob: torch.Tensor
    critic: torch.Tensor
    inputs: Inputs


class _Explorer(Strategy):
    """Draws from the policy, and keeps each step's inputs, action and episode."""

    def __init__(
        self, problem: BaseProblem, encoder: Encoder, weights: dict[str, torch.Tensor], count: int
    ) -> None:
        super().__init__(problem)
        self.declares = problem.stops
        self._encode = encoder
        self._weights = weights
        self.steps: list[_Step] = []
        self._running = np.ones(count, dtype=bool)
        self._episodes = np.arange(count)

    def watch(self, state: State, episodes: np.ndarray, spent: np.ndarray) -> None:
        self._episodes = episodes

    def choose(self, state: State) -> np.ndarray:
        experiments = self.problem.model.shape[1]
        actions = np.full(len(state.steps), experiments)
        live = self._running[self._episodes]
        rows = np.flatnonzero(live & (state.steps < self.problem.horizon))
        if len(rows):
            inputs = Inputs._make(map(torch.from_numpy, self._encode(state.take(rows))))
            scores, critic = logits(torch, self._weights, inputs)
            log_probabilities = scores.log_softmax(dim=1)
            picks = torch.multinomial(log_probabilities.exp(), 1)
            log_prob = log_probabilities.gather(1, picks)[:, 0]
            episodes = torch.from_numpy(self._episodes[rows])
            self.steps.append(_Step(episodes, picks, log_prob, critic, inputs))
            actions[rows] = picks[:, 0].numpy()
        self._running[self._episodes[actions == experiments]] = False
        return actions  # the index of stopping stands for any declaration, as its loss is known


class ActorCritic:
    """`state` is all that a resumed run needs but the optimiser's moments, which soon recover."""

    def __init__(self, problem: BaseProblem, seed: int) -> None:
        self.problem = problem
        self._seed = seed
        self._goal = problem.linear_objective()
        self._allowed = np.isfinite(self._goal.losses).all(axis=0)
        start = shadow_penalty(problem) if isinstance(problem, SequentialProblem) else 1.0
        self._log_multipliers = np.full(len(self._goal.bounds), math.log(start))
        self._rounds = 0
        size = self._encoder()(transitions_of(problem).start(1)).state.shape[1]
        random = np.random.default_rng(seed)
        self._episodes = 512
        self._weights = {
            name: torch.tensor(
                random.normal(0, shape[0] ** -0.5, shape) * (not name.endswith("out")),
                dtype=torch.float32,
                requires_grad=True,
            )
            for name, shape in weight_shapes(size, problem.model.shape[1]).items()
        }
        self._optimiser = torch.optim.Adam(self._weights.values(), betas=(0.9, 0.99))

    def _encoder(self) -> Encoder:
        losses = self._goal.lagrangian(np.exp(self._log_multipliers))
        return Encoder(self.problem, losses[:, self._allowed])

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: x.detach().numpy().copy() for name, x in self._weights.items()}

    @property
    def state(self) -> dict[str, np.ndarray]:
        counts = np.array([self._rounds, self._episodes], dtype=float)
        return self._arrays() | {"multipliers": self._log_multipliers, "counts": counts}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for name, weight in self._weights.items():
            weight.data = torch.tensor(state[name]).reshape(weight.shape)
        self._log_multipliers = state["multipliers"]
        self._rounds, self._episodes = map(int, state["counts"])

    def finished(self) -> Policy:
        policy = ExperimentScorer(self.problem, self._arrays() | {"losses": self._encoder().losses})
        return kind_of(self.problem).completed(self.problem, policy, self._seed + 1)

    def observe(self, result: object) -> None:
        """It follows its own episodes, and takes nothing from a validation."""

    def step(self, progress: float) -> int:
        """One round, `progress` of the way through. Returns the steps that it took."""
        problem = self.problem
        key = (self._seed, Purpose.TRAINING, self._rounds)
        count = self._episodes
        torch.manual_seed(family_of(key))
        encoder = self._encoder()
        streams = episode_streams(key, 0, count)
        truths = draw(np.array(problem.model.prior, ndmin=2), streams)
        explorer = _Explorer(problem, encoder, self._weights, count)
        with torch.no_grad():
            outcomes = PlainOutcomes(transitions_of(problem), truths, streams)
            endings = rollout(problem, explorer, outcomes, streams.copy(), watch=explorer.watch)
            advantages, returns = self._advantages(explorer.steps, count)
        self._improve(explorer.steps, advantages, returns, progress)
        self._ascend(endings.log_belief, encoder.losses)
        self._rounds += 1
        self._episodes = int(np.clip(count * _BATCH / len(returns), 128, _BATCH))
        return len(returns)

    def _advantages(self, steps: list[_Step], count: int) -> tuple[torch.Tensor, torch.Tensor]:
        """The advantages and the returns, by generalised advantage estimation.

        The critic gives the logit of the share of the loss that is still to be saved.
        """
        costs = torch.from_numpy(np.append(self._goal.costs, 0.0))
        experiments = len(self._goal.costs)
        ahead = torch.zeros(count, dtype=torch.float64)
        advantages = []
        returns = []
        for step in reversed(steps):
            actions = step.actions[:, 0]
            value = step.inputs.loss * step.critic.sigmoid()
            share_saved = step.inputs.saved.gather(1, step.actions.clamp(max=experiments - 1))[:, 0]
            reward = step.inputs.loss * share_saved - costs[actions]
            goes_on = actions < experiments
            target = (reward + ahead[step.episodes]) * goes_on
            ahead[step.episodes] = value + _GAE_LAMBDA * (target - value)
            advantages.append(target - value)
            returns.append(target)
        return torch.cat(advantages[::-1]).float(), torch.cat(returns[::-1]).float()

    def _improve(
        self, steps: list[_Step], advantages: torch.Tensor, returns: torch.Tensor, progress: float
    ) -> None:
        actions = torch.cat([step.actions for step in steps])
        old_log_prob = torch.cat([step.log_prob for step in steps])
        by_field = zip(*(step.inputs for step in steps), strict=True)
        inputs = Inputs._make(map(torch.cat, by_field))
        self._optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - 0.99 * progress)
        entropy_coefficient = _ENTROPY[0] * (_ENTROPY[1] / _ENTROPY[0]) ** progress
        advantage_std = advantages.std() + 1e-30
        loss_now = inputs.loss.float()
        for _ in range(_EPOCHS):
            for rows in torch.randperm(len(actions)).chunk(_MINIBATCHES):
                minibatch = Inputs._make(field[rows] for field in inputs)
                scores, critic = logits(torch, self._weights, minibatch)
                log_probabilities = scores.log_softmax(dim=1)
                advantage = advantages[rows] / advantage_std
                log_prob = log_probabilities.gather(1, actions[rows])[:, 0]
                ratio = (log_prob - old_log_prob[rows]).exp()
                clipped = ratio.clamp(1 - _CLIP, 1 + _CLIP)
                surrogate = torch.min(ratio * advantage, clipped * advantage)
                entropy = -(log_probabilities.exp() * log_probabilities).sum(dim=1)
                values = loss_now[rows] * critic.sigmoid()
                value_loss = ((values - returns[rows]) / advantage_std) ** 2
                self._optimiser.zero_grad()
                (0.5 * value_loss - surrogate - entropy_coefficient * entropy).mean().backward()
                torch.nn.utils.clip_grad_norm_(self._weights.values(), 1.0)
                self._optimiser.step()

    def _ascend(self, log_belief: np.ndarray, losses: np.ndarray) -> None:
        if self.problem.asks_certainty:  # the first multiplier is high enough for that
            return
        beliefs = posterior(class_log_belief(self.problem.model, log_belief))
        decisions = (losses.T @ beliefs).argmin(axis=0)
        constraints = self._goal.constraints[:, :, self._allowed][:, :, decisions]
        loads = (constraints * beliefs).sum(axis=1).mean(axis=1) / self._goal.bounds
        moved = self._log_multipliers + _DUAL_RATE * np.log(loads + 1e-9).clip(-3, 3)
        self._log_multipliers = moved.clip(-40, 40)
