"""What the agent sees: `belief`, `features` or `outcome`. Each ends with the share of time left."""

from collections.abc import Callable
from functools import partial

import numpy as np
from gymnasium.spaces import Box

from aht_gym.compiling import compiled, quick_exp, quick_log1p
from aht_gym.dynamics import State
from aht_gym.envs.features import Features, feature_bounds
from aht_gym.errors import InputError
from aht_gym.problem import Problem

OBSERVATIONS = ("belief", "features", "outcome")
Observer = Callable[[State], np.ndarray]
_BLOCK = 256


def observation_space(problem: Problem, kind: str) -> Box:
    model = problem.model
    hypotheses, experiments, outcomes = model.shape
    if kind == "belief":
        deepest = 1.001 * (np.log(model.prior.min()) - problem.horizon * model.llr_bound) - 1
        low = np.repeat([0.0, deepest, 0.0], [hypotheses, hypotheses, 1])
        high = np.repeat([1.0, 0.0, 1.0], [hypotheses, hypotheses, 1])
    elif kind == "features":
        low, high = feature_bounds(problem)
    else:
        low, high = np.zeros(experiments + outcomes + 1), np.ones(experiments + outcomes + 1)
    return Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


def make_observer(problem: Problem, kind: str) -> Observer:
    """A function from n episodes to a fresh float32 array [n, ...]."""
    if kind == "features":
        return Features.calibrated(problem)
    return partial(_observe_belief if kind == "belief" else _observe_outcome, problem)


def read_belief(problem: Problem, observations: np.ndarray) -> State:
    """The episodes behind a batch of `belief` observations."""
    hypotheses = problem.model.shape[0]
    if observations.shape[1] != 2 * hypotheses + 1:
        raise InputError(
            f"This agent reads observation='belief', which has length {2 * hypotheses + 1} for "
            f"this model, but got length {observations.shape[1]}."
        )
    steps = np.rint((1 - observations[:, -1].astype(np.float64)) * problem.horizon)
    return State.at(observations[:, hypotheses:-1].T, np.clip(steps, 0, problem.horizon))


def _observe_belief(problem: Problem, state: State) -> np.ndarray:
    hypotheses, count = state.log_belief.shape
    observations = np.empty((count, 2 * hypotheses + 1), np.float32)
    write_belief(state.log_belief, state.steps, problem.horizon, observations)
    return observations


def _observe_outcome(problem: Problem, state: State) -> np.ndarray:
    _, experiments, outcomes = problem.model.shape
    observations = np.zeros((len(state.steps), experiments + outcomes + 1), np.float32)
    seen = np.flatnonzero(state.outcome >= 0)
    observations[seen, state.experiment[seen]] = 1
    observations[seen, experiments + state.outcome[seen]] = 1
    observations[:, -1] = 1 - state.steps / problem.horizon
    return observations


@compiled
def write_belief(log_belief: np.ndarray, steps: np.ndarray, horizon: int, out: np.ndarray) -> None:
    """Fill `out` [n, 2M+1] with ρ, log ρ and the share of the horizon left."""
    hypotheses, count = log_belief.shape
    block = min(count, _BLOCK)
    work = np.empty((hypotheses + 3, block))
    top, rest, scale = work[hypotheses], work[hypotheses + 1], work[hypotheses + 2]
    columns = np.empty((2 * hypotheses + 1, block), np.float32)
    for first in range(0, count, block):
        size = min(block, count - first)
        for e in range(size):
            top[e], rest[e], scale[e] = -np.inf, 0.0, -1.0
        for m in range(hypotheses):
            row = log_belief[m, first : first + size]
            for e in range(size):
                top[e] = max(top[e], row[e])
        for m in range(hypotheses):
            row = log_belief[m, first : first + size]
            for e in range(size):
                work[m, e] = quick_exp(row[e] - top[e])
            # The leaders are counted apart, so that a tiny rest is not lost beside their 1.
            for e in range(size):
                leads = row[e] == top[e]
                rest[e] += 0.0 if leads else work[m, e]
                scale[e] += 1.0 if leads else 0.0
        for e in range(size):
            others = rest[e] + scale[e]
            scale[e] = 1 / (1 + others)
            rest[e] = quick_log1p(others)
        for m in range(hypotheses):
            row = log_belief[m, first : first + size]
            for e in range(size):
                columns[m, e] = work[m, e] * scale[e]
            for e in range(size):
                columns[hypotheses + m, e] = (row[e] - top[e]) - rest[e]
        done = steps[first : first + size]
        for e in range(size):
            columns[2 * hypotheses, e] = (horizon - done[e]) * (1 / horizon)
        rows = out[first : first + size]
        for k in range(2 * hypotheses + 1):
            for e in range(size):
                rows[e, k] = columns[k, e]
