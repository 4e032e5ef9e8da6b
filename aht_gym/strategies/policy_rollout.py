"""The rollout algorithm (Bertsekas): try a few actions, and follow a base policy after each."""

import math

import numpy as np

from aht_gym.core.actions import best_declarations
from aht_gym.core.beliefs import posterior
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.policy import Policy, Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.cost_weights import CostWeights
from aht_gym.strategies.one_step import (
    CLASS_INFORMATION,
    HYPOTHESIS_INFORMATION,
    LOSS_SAVED,
    OneStep,
    bayes_loss,
    stopping_losses,
)

_SAMPLES = 48  # simulated subjects for each action
_DEPTH = 8  # the most steps that each is followed for
_SIGNIFICANT = 1.5  # standard errors by which an action must beat the base policy's
_STATES = 64  # looked ahead from at once


class Rollout(Strategy):
    """The candidates are the base policy's action and the best by each one-step measure.

    All are tried on the same simulated subjects, whose random numbers are fixed, so the choice is
    a function of the state. If the problem has a penalty, stopping is a candidate too.
    """

    slowness = 50

    def __init__(self, problem: BaseProblem, base: Policy) -> None:
        super().__init__(problem)
        self._base = base
        self._losses = stopping_losses(problem)
        self._weights = CostWeights(problem)
        self._one_step = OneStep(problem.model)
        self._transitions = transitions_of(problem.with_model(problem.model.mean))
        self._costs = problem.linear_objective().costs
        self.declares = isinstance(problem, SequentialProblem) and problem.penalty is not None
        random = np.random.default_rng(0)  # a Latin hypercube: the truth, and then each experiment
        strata = np.tile(np.arange(_SAMPLES), (1 + problem.model.shape[1], 1))
        strata = random.permuted(strata, axis=1)
        self._uniforms = (strata + random.random(strata.shape)) / _SAMPLES

    def choose(self, state: State) -> np.ndarray:
        parts = [(state.log_belief - state.log_belief.max(axis=0)).T.round(5), state.steps[:, None]]
        parts += [x.reshape(len(x), -1) for x in (state.uses, state.spent) if x is not None]
        _, firsts, copies = np.unique(
            np.hstack(parts), axis=0, return_index=True, return_inverse=True
        )
        chunks = np.split(firsts, range(_STATES, len(firsts), _STATES))
        return np.concatenate([self._improved(state.take(x)) for x in chunks])[copies.ravel()]

    def _improved(self, state: State) -> np.ndarray:
        problem = self.problem
        count = len(state.steps)
        weights = self._weights(state)[:, None]
        gains = np.where(weights > 0, self._one_step(state.log_belief) * weights, -1)
        ranked = np.argsort(-gains.round(12), axis=2, kind="stable")
        base = (self._base if self.declares else self._base.selector).choose(state)
        options = [
            base,
            *ranked[:, CLASS_INFORMATION, :2].T,
            *ranked[:, [HYPOTHESIS_INFORMATION, LOSS_SAVED], 0].T,
        ]
        if isinstance(problem, SequentialProblem) and self.declares:
            options.append(best_declarations(problem, state.log_belief).actions)
        candidates = np.stack(
            [np.where(self._transitions.allows(state, x.copy()), x, base) for x in options], axis=1
        )
        rows = np.repeat(np.arange(count), len(options))
        pairs = np.column_stack([rows, candidates.ravel()])
        tried, copies = np.unique(pairs, axis=0, return_inverse=True)
        risks = self._simulate(state.take(tried[:, 0]), tried[:, 1])
        risks = risks[copies.ravel()].reshape(count, -1, _SAMPLES)
        gaps = risks - risks[:, :1]
        cautious = gaps.mean(axis=2) + _SIGNIFICANT * gaps.std(axis=2) / math.sqrt(_SAMPLES)
        return candidates[np.arange(count), cautious.argmin(axis=1)]

    def _simulate(self, start: State, first: np.ndarray) -> np.ndarray:
        """[n, samples]: the cost and loss of the action `first`, followed by the base policy."""
        model = self._transitions.model
        experiments = self.problem.model.shape[1]
        cumulative = posterior(start.log_belief).cumsum(axis=0)[:-1, :, None]
        truths = (self._uniforms[0] >= cumulative).sum(axis=0).ravel()
        state = start.take(np.repeat(np.arange(len(first)), _SAMPLES))
        actions = np.repeat(first, _SAMPLES)
        rows = np.arange(len(actions))
        risks = np.zeros(len(actions))
        for depth in range(_DEPTH + 1):
            ends = (state.steps >= self.problem.horizon) | (depth == _DEPTH)
            ends |= (actions >= experiments) | ~self._transitions.allows(state, actions)
            beliefs = state.log_belief.compress(ends, axis=1)
            risks[rows[ends]] += bayes_loss(model, self._losses, beliefs)
            if ends.all():
                break
            rows = rows[~ends]
            actions = actions[~ends]
            state = state.take(np.flatnonzero(~ends))
            if state.uses is None or model.total_uses > UNLIMITED / 2:
                repeats = state.steps
            else:
                repeats = state.uses[np.arange(len(rows)), actions]
            uniforms = self._uniforms[1 + actions, (rows + 7 * repeats) % _SAMPLES]
            edges = self._transitions.cumulative[truths[rows], actions]
            outcomes = (uniforms[:, None] >= edges).sum(axis=1)
            risks[rows] += self._costs[actions]
            self._transitions.update(state, actions, outcomes)
            actions = self._base.choose(state)
        return risks.reshape(-1, _SAMPLES)
