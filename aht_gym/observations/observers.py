"""The table of observations, by the value of the env's option."""

from dataclasses import replace

import numpy as np
from gymnasium.spaces import Box

from aht_gym._utils.errors import InputError
from aht_gym.core.beliefs import deepest_log_belief
from aht_gym.core.models.model import RULED_OUT
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.observations.base import Observer
from aht_gym.observations.vectors import (
    BeliefObserver,
    CountsObserver,
    FeaturesObserver,
    OutcomeObserver,
    ReadingObserver,
)

_VECTORS: dict[str, type[Observer]] = {
    "belief": BeliefObserver,
    "features": FeaturesObserver,
    "outcome": OutcomeObserver,
    "reading": ReadingObserver,
    "counts": CountsObserver,
}
OBSERVATIONS = (*_VECTORS, "experiments")


def observer_type(name: str) -> type[Observer]:
    if name in _VECTORS:
        return _VECTORS[name]
    from aht_gym.observations.experiments import ExperimentsObserver  # it loads the baselines

    return ExperimentsObserver


def make_observer(problem: BaseProblem, name: str) -> Observer:
    return observer_type(name)(problem)


def observation_space(problem: BaseProblem, name: str) -> Box:
    return make_observer(problem, name).space()


def are_genuine(problem: BaseProblem, name: str, observations: np.ndarray) -> bool:
    """Whether an env with this `observation` could have given the batch, at some horizon."""
    return make_observer(problem, name).could_give(observations.reshape(len(observations), -1))


def check_genuine(problem: BaseProblem, name: str, observations: np.ndarray) -> None:
    if not are_genuine(problem, name, observations):
        raise InputError(
            f"This agent reads observation={name!r}, and these are not such. Is the env made with "
            "another observation, or does a wrapper rescale it?"
        )


def read_counts(problem: BaseProblem, observations: np.ndarray) -> State:
    """The episodes behind a batch of `counts` observations, with a belief over no hypotheses."""
    check_genuine(problem, "counts", observations)
    _, experiments, outcomes = problem.model.shape
    cells = experiments * outcomes
    excess = observations[:, :cells].reshape(-1, experiments, outcomes) * np.sqrt(problem.horizon)
    uses = np.rint(observations[:, cells : cells + experiments] * problem.horizon).astype(np.int32)
    state = State.at(np.zeros((0, len(uses))), uses.sum(axis=1))
    seen = np.rint(excess + uses[:, :, None] / outcomes)
    return replace(state, uses=uses, seen=seen, spent=uses @ problem.costs)


def read_belief(problem: BaseProblem, observations: np.ndarray) -> State:
    """The episodes behind a batch of `belief` observations."""
    model = problem.model
    hypotheses, experiments, _ = problem.model.shape
    size = 2 * hypotheses + BeliefObserver(problem).extras + 1
    if observations.shape[1] != size:
        raise InputError(
            f"This agent reads observation='belief', which has length {size} for "
            f"this model, but got length {observations.shape[1]}."
        )
    check_genuine(problem, "belief", observations)
    steps = np.rint((1 - observations[:, -1].astype(np.float64)) * problem.horizon)
    log_belief, extras = np.split(
        observations[:, hypotheses:-1].astype(np.float64), [hypotheses], 1
    )
    if model.has_zeros:
        log_belief[log_belief < deepest_log_belief(problem) + 1] = RULED_OUT
    state = State.at(log_belief.T, np.clip(steps, 0, problem.horizon))
    if model.max_uses is not None:
        state.uses = np.rint((1 - extras[:, :experiments]) * model.use_limits).astype(np.int32, "C")
    if problem.budget:
        # Less the rounding of a float32, so that a test which just fits is still legal.
        state.spent = (1 - extras[:, -1] - np.finfo(np.float32).eps / 2) * problem.budget
    return state
