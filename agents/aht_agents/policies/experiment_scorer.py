"""A neural policy that scores each experiment, for problems with classes or limited uses.

Each experiment is described by what one more reading of it would gain, for its cost. One small
network, shared among the experiments, turns that and an encoding of the whole state into a logit,
and the encoding adds a logit of each experiment's own. A last logit says whether to stop.

`logits` is written once for NumPy and for torch, so training and playing cannot differ.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from aht_agents.policies.learned import LearnedPolicy
from aht_gym.core.actions import best_declarations
from aht_gym.core.beliefs import class_log_belief, log_sum_exp, posterior
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.strategies.cost_weights import CostWeights
from aht_gym.strategies.one_step import (
    CLASS_INFORMATION,
    HYPOTHESIS_INFORMATION,
    LOSS_SAVED,
    OneStep,
    bayes_loss,
)

WIDTH = 64
TEST_WIDTH = 16
TEST_INPUTS = 9
_MEASURES = (CLASS_INFORMATION, HYPOTHESIS_INFORMATION, LOSS_SAVED)
_MOST_HYPOTHESES = 256  # whose posteriors are among the inputs
_DEPTH = 6.0  # nats under the best gain, past which all gains look alike
_LINEAR_GAIN = 8.0  # lets the few linear weights learn faster than the rest
_ROWS = 2048  # at once, so that the activations stay in the cache


class Inputs(NamedTuple):
    """Of n states. They are arrays in play, and tensors in training.

    Attributes:
        state: [n, size].
        tests: [n, U, TEST_INPUTS].
        legal: [n, U + 1], the last being whether it may stop.
        loss: [n], the Bayes loss of stopping now.
        saved: [n, U], the share of that which one reading is expected to save.
    """

    state: Any
    tests: Any
    legal: Any
    loss: Any
    saved: Any


class Encoder:
    """`losses` [K, decisions] are the training objective's."""

    def __init__(self, problem: BaseProblem, losses: np.ndarray) -> None:
        self._problem = problem
        self.losses = losses
        model = problem.model
        charges_every_error = np.array_equal(losses[:, : len(losses)] > 0, 1 - np.eye(len(losses)))
        plain = charges_every_error and np.ptp(losses[losses > 0]) == 0
        self._one_step = OneStep(model, None if plain else losses)
        self._weights = CostWeights(problem)
        costs = np.array(problem.positive_costs)
        self._log_costs = np.log(costs / np.median(costs))
        self._may_stop = problem.stops and not problem.budget
        self._cost = float(np.median(costs))
        self._first_loss = float(bayes_loss(model, losses, np.log(model.prior)[:, None])[0]) or 1.0

    def __call__(self, state: State) -> Inputs:
        model = self._problem.model
        count = len(state.steps)
        weights = np.broadcast_to(self._weights(state), (count, model.shape[1]))
        measures = self._one_step(state.log_belief, _MEASURES)
        loss = bayes_loss(model, self.losses, state.log_belief)
        legal = weights > 0
        gains = measures[:, _MEASURES].astype(np.float32) * legal[:, None]
        per_cost = gains * weights[:, None].astype(np.float32)
        best = per_cost.max(axis=2, keepdims=True)
        tests = np.empty((count, model.shape[1], TEST_INPUTS), np.float32)
        shares = per_cost / (best + np.float32(1e-30))
        tests[..., :3] = np.log(shares + np.float32(math.exp(-_DEPTH))).swapaxes(1, 2)
        tests[..., 3:6] = np.sqrt(gains).swapaxes(1, 2)
        tests[..., 6] = self._log_costs.clip(-3, 3)
        for k, gain in ((7, gains[:, 0]), (8, gains[:, 2])):  # does it pay for itself at once?
            worth = gain * (loss / self._cost)[:, None]
            tests[..., k] = np.log(worth + 1e-3 * np.exp(self._log_costs)) - self._log_costs
        tests[..., 7:] = tests[..., 7:].clip(-_DEPTH, _DEPTH) / 3 * self._may_stop
        stop = np.full((count, 1), self._may_stop) | ~legal.any(axis=1, keepdims=True)
        return Inputs(
            state=self._state(state, loss, legal),
            tests=tests,
            legal=np.hstack([legal, stop]),
            loss=loss,
            saved=measures[:, LOSS_SAVED],
        )

    def _state(self, state: State, loss: np.ndarray, legal: np.ndarray) -> np.ndarray:
        problem = self._problem
        model = self._problem.model
        classes = posterior(class_log_belief(model, state.log_belief))
        left = np.maximum(problem.horizon - state.steps, 1)
        parts = [
            classes,
            np.log(classes + 1e-6) / 5 + 1,
            2.0 * legal.T - 1,
            2 * left / problem.horizon - 1,
            2 / left - 1,
            np.log(loss / self._first_loss + 1e-6) / 3,
        ]
        if model.has_classes and model.shape[0] <= _MOST_HYPOTHESES:
            parts.append(2 * np.sqrt(posterior(state.log_belief)))
        if problem.budget and state.spent is not None:
            parts.append(1 - 2 * state.spent / problem.budget)
        return np.ascontiguousarray(np.vstack(parts).T, dtype=np.float32)


def weight_shapes(size: int, experiments: int) -> dict[str, tuple[int, ...]]:
    """`size` is that of the state's inputs. Those whose names end in `out` start at 0."""
    return {
        "state_in": (size + TEST_INPUTS, WIDTH),
        "state_bias": (WIDTH,),
        "state_hidden": (WIDTH, WIDTH),
        "test_in": (TEST_INPUTS, TEST_WIDTH),
        "context": (WIDTH, TEST_WIDTH),
        "test_out": (TEST_WIDTH,),
        "linear_out": (TEST_INPUTS,),
        "own_out": (WIDTH, experiments + 1),
        "value_out": (WIDTH,),
    }


def logits(library: ModuleType, weights: Mapping[str, Any], inputs: Inputs) -> tuple[Any, Any]:
    """The actor's [n, U + 1], and the critic's [n]. `library` is NumPy or torch."""
    best = library.amax(inputs.tests - 20.0 * ~inputs.legal[:, :-1, None], 1).clip(-_DEPTH)
    summary = library.hstack([inputs.state, best])
    hidden = library.tanh(summary @ weights["state_in"] + weights["state_bias"])
    hidden = hidden + library.tanh(hidden @ weights["state_hidden"])
    each = (inputs.tests @ weights["test_in"] + (hidden @ weights["context"])[:, None]).clip(0)
    tests = each @ weights["test_out"] + _LINEAR_GAIN * (inputs.tests @ weights["linear_out"])
    scores = library.hstack([tests, 0 * tests[:, :1]]) + hidden @ weights["own_out"]
    return library.where(inputs.legal, scores, -1e9), hidden @ weights["value_out"]


class ExperimentScorer(LearnedPolicy):
    """Takes the greatest logit. `arrays` has the weights, and the `losses` that it was trained on.

    It stops by itself where the problem has a penalty, and otherwise picks only experiments.
    """

    observation = "belief"
    file_format = 3

    def __init__(self, problem: BaseProblem, arrays: dict[str, np.ndarray]) -> None:
        super().__init__(problem, arrays)
        self._encode = Encoder(problem, arrays["losses"])
        self.declares = isinstance(problem, SequentialProblem) and problem.penalty is not None

    def choose(self, state: State) -> np.ndarray:
        chunks = np.split(np.arange(len(state.steps)), range(_ROWS, len(state.steps), _ROWS))
        inputs = (self._encode(state.take(rows)) for rows in chunks)
        scores = np.vstack([logits(np, self.arrays, x)[0] for x in inputs])
        tests = scores[:, :-1].argmax(axis=1)
        if not (self.declares and isinstance(self.problem, SequentialProblem)):
            return tests
        # Several good tests share the probability of going on, so it is their sum that counts.
        stops = scores[:, -1] > log_sum_exp(scores[:, :-1].T)
        return np.where(stops, best_declarations(self.problem, state.log_belief).actions, tests)
