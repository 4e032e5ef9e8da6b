"""PPO whose advantages come from an exact one-step lookahead on the critic.

Sampled advantages drown in the noise of the outcomes: experiments differ by hundredths of what one
outcome does. The model is known, so for each visited state this averages the critic over every
outcome of every experiment. The clipped objective is then taken in expectation over the old
policy, and the critic's λ-returns add up expected temporal differences, whose variance vanishes as
the critic becomes right.

The critic estimates the shortfall from a sure declaration, as a correction to the logit of the
env's potential. That keeps its relative precision in the rare episodes that decide the score.
"""

from typing import cast

import numpy as np
import torch
from stable_baselines3 import PPO
from torch.nn.functional import binary_cross_entropy_with_logits

from aht_agents.learning.training_env import TrainingEnv
from aht_gym.core.bayes import evidence_table
from aht_gym.core.beliefs import Rule
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.state import State
from aht_gym.core.thresholds import CALIBRATED
from aht_gym.envs.fixed_horizon.potential import Potential
from aht_gym.observations.features import Features
from aht_gym.simulation.thresholds import calibration_of

_SUCCESSORS = 8192  # valued at once
_LEAST_SPREAD = 0.1  # of the mean: settled states, where the critic is vague, count for less


class LookaheadPPO(PPO):
    """`PPO.load` opens its checkpoints: the networks are the stock ones."""

    env: TrainingEnv

    def set_thresholds(self, thresholds: np.ndarray) -> None:
        """Train for the decision rule with these thresholds."""
        problem = cast(Problem, self.env.problem)
        rule = Rule(problem, thresholds)
        calibration = calibration_of(problem, CALIBRATED)
        self._potential = Potential(problem, rule, not problem.symmetric, calibration)
        self._features = Features(problem)
        self._evidence = evidence_table(problem.model)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_potential", "_features", "_evidence"]

    def train(self) -> None:
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        with torch.no_grad():
            batch = self._training_batch(self.env.take_states())
        for _ in range(self.n_epochs):
            for rows in torch.randperm(len(batch[0])).split(self.batch_size):
                losses = self._losses(*(part[rows] for part in batch))
                loss = losses["policy_loss"] - self.ent_coef * losses["entropy"]
                self.policy.optimizer.zero_grad()
                (loss + self.vf_coef * losses["value_loss"]).backward()
                self.policy.optimizer.step()
            self._n_updates += 1
        for name, value in losses.items():
            self.logger.record(f"train/{name}", value.item())

    def _log_probabilities(self, observations: torch.Tensor) -> torch.Tensor:
        latent = self.policy.mlp_extractor.forward_actor(observations)
        return _log_softmax(self.policy.action_net(latent))

    def _correction(self, observations: torch.Tensor) -> torch.Tensor:
        return self.policy.value_net(self.policy.mlp_extractor.forward_critic(observations))[:, 0]

    def _value(
        self, state: State, observations: torch.Tensor
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each [n]: the shortfall's ceiling, the potential's logit, and the critic's shortfall."""
        ceiling, guess = self._potential.parts(state.log_belief, state.steps)
        share = np.clip(guess / ceiling, 1e-30, 1 - 1e-12)
        logit = np.log(share / (1 - share))
        odds = np.exp(np.minimum(logit + self._correction(observations).numpy(), 100))
        ended = state.steps == self.env.problem.horizon
        return ceiling, logit, np.where(ended, guess, ceiling * odds / (1 + odds))

    def _look_ahead(self, states: State) -> np.ndarray:
        """[n, U]: the expected shortfall after each experiment."""
        hypotheses, cells = self._evidence.shape
        size = max(1, _SUCCESSORS // cells)
        parts = []
        for first in range(0, len(states.steps), size):
            beliefs = states.log_belief[:, first : first + size]
            after = State.at(
                (self._evidence[:, :, None] + beliefs[:, None, :]).reshape(hypotheses, -1),
                np.tile(states.steps[first : first + size] + 1, cells),
            )
            shortfall = self._value(after, torch.from_numpy(self._features(after)))[2]
            probabilities = self._potential.outcome_probabilities(beliefs).transpose(1, 2, 0)
            parts.append((probabilities * shortfall.reshape(probabilities.shape)).sum(axis=1).T)
        return np.concatenate(parts)

    def _training_batch(self, states: State) -> tuple[torch.Tensor, ...]:
        """The arguments of `_losses`, for the whole rollout."""
        observations = torch.from_numpy(self.rollout_buffer.observations).flatten(0, 1)
        log_probabilities = self._log_probabilities(observations)
        ceiling, logit, shortfall = self._value(states, observations)
        after = self._look_ahead(states)
        expected = np.average(after, axis=1, weights=log_probabilities.exp().numpy())
        errors = (expected - shortfall).reshape(self.n_steps, -1)
        going_on = (states.steps + 1 < self.env.problem.horizon).reshape(errors.shape)
        for t in range(self.n_steps - 2, -1, -1):
            errors[t] += self.gae_lambda * going_on[t] * errors[t + 1]
        returns = np.clip((shortfall + errors.ravel()) / ceiling, 0, 1)
        # Each state's advantages are scaled by their range, which leaves its best action alone.
        advantages = expected[:, None] - after
        spread = (after.max(axis=1) - after.min(axis=1))[:, None]
        advantages /= spread + _LEAST_SPREAD * spread.mean() + 1e-30
        rest = (torch.from_numpy(x.astype(np.float32)) for x in (advantages, logit, returns))
        return observations, log_probabilities, *rest

    def _losses(
        self,
        observations: torch.Tensor,
        old_log_probabilities: torch.Tensor,
        advantages: torch.Tensor,
        logit: torch.Tensor,
        returns: torch.Tensor,
    ) -> dict[str, torch.Tensor]:
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        log_probabilities = self._log_probabilities(observations)
        old = old_log_probabilities.exp()
        probabilities = log_probabilities.exp()
        count = len(observations)
        clipped = torch.clamp(probabilities, old * (1 - clip), old * (1 + clip))
        return {
            "policy_loss": -torch.min(probabilities * advantages, clipped * advantages).sum()
            / count,
            "entropy": -(probabilities * log_probabilities).sum() / count,
            "value_loss": binary_cross_entropy_with_logits(
                logit + self._correction(observations), returns
            ),
        }


def _log_softmax(logits: torch.Tensor) -> torch.Tensor:
    """Over the experiments. Torch vectorises along the last axis, so the long axis goes there."""
    return torch.log_softmax(logits.T.contiguous(), dim=0).T.clamp(min=-40)
