"""What the agent sees, of four kinds. Each ends with the share of time left."""

from collections.abc import Callable
from functools import partial

import numpy as np
from gymnasium.spaces import Box

from aht_gym.engine.compiling import compiled, quick_log1p, single_exp
from aht_gym.engine.dynamics import State
from aht_gym.errors import InputError
from aht_gym.interface.features import Features, feature_bounds
from aht_gym.model import Model
from aht_gym.problem import Problem

OBSERVATIONS = ("belief", "features", "outcome", "reading")
NEED_MEMORY = ("outcome", "reading")
Observer = Callable[[State], np.ndarray]
_BLOCK = 256
_SLACK = 0.01  # leaves room for an observation that was rounded


def observation_space(problem: Problem, kind: str) -> Box:
    model = problem.model
    hypotheses, experiments, outcomes = model.shape
    if kind == "belief":
        deepest = 1.001 * (np.log(model.prior.min()) - problem.horizon * model.llr_bound) - 1
        low = np.repeat([0.0, deepest, 0.0], [hypotheses, hypotheses, 1])
        high = np.repeat([1.0, 0.0, 1.0], [hypotheses, hypotheses, 1])
    elif kind == "features":
        low, high = feature_bounds(problem)
    elif kind == "reading":
        readings = typical_readings(model)
        low = np.r_[np.zeros(experiments), min(readings.min(), 0), 0]
        high = np.r_[np.ones(experiments), max(readings.max(), 1), 1]
    else:
        low, high = np.zeros(experiments + outcomes + 1), np.ones(experiments + outcomes + 1)
    return Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


def make_observer(problem: Problem, kind: str) -> Observer:
    """A function from n episodes to a fresh float32 array [n, ...]."""
    if kind == "features":
        return Features.calibrated(problem)
    if kind == "reading":
        return partial(_observe_reading, problem, typical_readings(problem.model))
    return partial(_observe_belief if kind == "belief" else _observe_outcome, problem)


def are_genuine(problem: Problem, kind: str, observations: np.ndarray) -> bool:
    """Whether an env with this `observation` could have given the batch, at some horizon."""
    hypotheses, experiments, outcomes = problem.model.shape
    body, left = observations[:, :-1], observations[:, -1]
    if kind == "belief":
        if body.shape[1] != 2 * hypotheses:
            return False
        beliefs, logs = body[:, :hypotheses], body[:, hypotheses:]
        faults = [beliefs.sum(axis=1) - 1, beliefs - np.exp(np.minimum(logs, 1))]
    elif kind == "features":
        low, high = feature_bounds(problem)
        if observations.shape[1] != len(low):
            return False
        shares = body[:, : hypotheses - (not problem.symmetric)]
        faults = [shares.sum(axis=1) - 1, observations - observations.clip(low, high)]
    elif kind == "reading":
        if body.shape[1] != experiments + 1:
            return False
        done = body[:, :-1]
        faults = [done * (1 - done), done.sum(axis=1) - (left < 1)]
    else:
        if body.shape[1] != experiments + outcomes:
            return False
        done, seen = body[:, :experiments].sum(axis=1), body[:, experiments:].sum(axis=1)
        faults = [body * (1 - body), done - seen, done - (left < 1)]
    return all(np.abs(fault).max(initial=0) < _SLACK for fault in (*faults, left - left.clip(0, 1)))


def read_belief(problem: Problem, observations: np.ndarray) -> State:
    """The episodes behind a batch of `belief` observations."""
    hypotheses = problem.model.shape[0]
    if observations.shape[1] != 2 * hypotheses + 1:
        raise InputError(
            f"This agent reads observation='belief', which has length {2 * hypotheses + 1} for "
            f"this model, but got length {observations.shape[1]}."
        )
    if not are_genuine(problem, "belief", observations):
        raise InputError(
            "This agent reads observation='belief', and these are no beliefs. Is the env made with "
            "another observation, or does a wrapper rescale it?"
        )
    steps = np.rint((1 - observations[:, -1].astype(np.float64)) * problem.horizon)
    return State.at(observations[:, hypotheses:-1].T, np.clip(steps, 0, problem.horizon))


def _observe_belief(problem: Problem, state: State) -> np.ndarray:
    hypotheses, count = state.log_belief.shape
    columns = np.empty((2 * hypotheses + 1, count), np.float32)
    write_belief(state.log_belief, state.steps, problem.horizon, columns)
    return columns.T


def _observe_outcome(problem: Problem, state: State) -> np.ndarray:
    _, experiments, outcomes = problem.model.shape
    observations = np.zeros((len(state.steps), experiments + outcomes + 1), np.float32)
    seen = np.flatnonzero(state.outcome >= 0)
    observations[seen, state.experiment[seen]] = 1
    observations[seen, experiments + state.outcome[seen]] = 1
    observations[:, -1] = 1 - state.steps / problem.horizon
    return observations


def _observe_reading(problem: Problem, readings: np.ndarray, state: State) -> np.ndarray:
    observations = np.zeros((len(state.steps), len(readings) + 2), np.float32)
    seen = np.flatnonzero(state.outcome >= 0)
    observations[seen, state.experiment[seen]] = 1
    observations[seen, -2] = readings[state.experiment[seen], state.outcome[seen]]
    observations[:, -1] = 1 - state.steps / problem.horizon
    return observations


def typical_readings(model: Model) -> np.ndarray:
    """[U, Y]: a reading that gives each outcome, or with no bins the outcome's index."""
    readings = np.tile(np.arange(model.shape[2], dtype=np.float64), (model.shape[1], 1))
    quantised = model.quantised
    for name, edges in model.bins.items():
        u, width = model.experiments.index(name), np.ptp(edges) / (len(edges) - 1 or 1) or 1.0
        ends = np.r_[edges[0] - width, edges, edges[-1] + width]
        typical = quantised[name].readings if name in quantised else (ends[:-1] + ends[1:]) / 2
        readings[u], readings[u, model.likelihoods[0, u] > 0] = 0, typical
    return readings


@compiled
def write_belief(log_belief: np.ndarray, steps: np.ndarray, horizon: int, out: np.ndarray) -> None:
    """Fill `out` [2M+1, n] with ρ, log ρ and the share of the horizon left.

    Callers hand out its transpose, as Gymnasium's vector CartPole does: copying it into rows would
    take a fifth of a step.
    """
    hypotheses, count = log_belief.shape
    block = min(count, _BLOCK)
    zero, one = np.float32(0), np.float32(1)
    top, sums = np.empty(block), np.empty((2, block), np.float32)
    rest, scale = sums[0], sums[1]
    for first in range(0, count, block):
        size = min(block, count - first)
        part = slice(first, first + size)
        for e in range(size):
            top[e], rest[e], scale[e] = -np.inf, zero, -one
        for m in range(hypotheses):
            row = log_belief[m, part]
            for e in range(size):
                top[e] = max(top[e], row[e])
        for m in range(hypotheses):
            row, plain, logs = log_belief[m, part], out[m, part], out[hypotheses + m, part]
            for e in range(size):
                logs[e] = row[e] - top[e]
            # The leaders are counted apart, so that a tiny rest is not lost beside their 1.
            for e in range(size):
                weight, leads = single_exp(logs[e]), logs[e] == zero
                plain[e] = weight
                rest[e] += zero if leads else weight
                scale[e] += one if leads else zero
        for e in range(size):
            others = rest[e] + scale[e]
            scale[e] = one / (one + others)
            rest[e] = quick_log1p(np.float64(others))
        for m in range(hypotheses):
            plain, logs = out[m, part], out[hypotheses + m, part]
            for e in range(size):
                plain[e] *= scale[e]
                logs[e] -= rest[e]
    for e in range(count):
        out[2 * hypotheses, e] = np.int32(horizon - steps[e]) * (1 / horizon)
