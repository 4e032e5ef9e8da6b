"""What was a model trained on? Its spaces tell, and so does what Stable-Baselines3 keeps in it.

A saved model keeps the last observations that it saw. If no env could have given them, a wrapper
stood between, even one such as `VecNormalize` that leaves the space as it was.
"""

import math
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from aht_gym._utils import upstream
from aht_gym._utils.errors import InputError, one_of
from aht_gym.core.problems.base import BaseProblem
from aht_gym.observations.experiments import FEATURES
from aht_gym.observations.observers import OBSERVATIONS, are_genuine, observation_space

_FOR_ROBUSTNESS = (
    "To see how an agent fares when its table is wrong, score it on its own problem, and pass the "
    "other table as true_model."
)
_REMEDY = (
    "Score it through the env that it was trained on, wrappers and all: "
    "evaluate(env, agent, episodes). After loading a model, that env is "
    "VecNormalize.load(statistics, envs) if it had such a wrapper."
)


def normaliser_of(agent: object) -> Any:
    """The attached `VecNormalize`, if it scales observations."""
    normaliser = getattr(agent, "get_vec_normalize_env", lambda: None)()
    return normaliser if normaliser is not None and normaliser.norm_obs else None


def observation_of(problem: BaseProblem, agent: object, stated: str | None) -> str:
    """The `observation` that the agent reads, behind its normaliser if it has one."""
    own = getattr(agent, "observation", None)
    stated = stated or (own if isinstance(own, str) else None)
    space = getattr(agent, "observation_space", None)
    if stated is not None:
        kind = one_of("observation", stated, OBSERVATIONS)
    else:
        kind = "belief" if space is None else _kind_of_space(problem, space)
    normaliser = normaliser_of(agent)
    seen = upstream.last_observations(agent)
    if normaliser:
        seen = getattr(normaliser, "old_obs", None)
    elif seen is None and stated is None and _once_had_a_normaliser(agent):
        raise InputError(
            f"The model was trained behind VecNormalize, which is not attached now. {_REMEDY} If "
            f"that scaled only rewards, pass observation={kind!r}."
        )
    if isinstance(seen, np.ndarray) and not are_genuine(problem, kind, seen.reshape(len(seen), -1)):
        raise InputError(
            f"The model was trained on observations that are not this problem's {kind!r}: a "
            f"normaliser or another wrapper changed them. {_REMEDY}"
        )
    warn_of_other_horizon(problem, agent)
    return kind


def check_fed_as_trained(problem: BaseProblem, agent: object, observations: object) -> None:
    """Refuse an env whose observations are scaled, or not, where the model's were otherwise."""
    seen = upstream.last_observations(agent)
    if not isinstance(observations, np.ndarray):
        return
    if isinstance(seen, np.ndarray):
        trained = _kinds(problem, seen)
    elif normaliser_of(agent):
        trained = set()
    else:
        return
    given = _kinds(problem, observations)
    if (given or trained) and not given & trained:
        ours, theirs = (f"plain {min(x)!r}" if x else "transformed" for x in (given, trained))
        raise InputError(
            f"The model was trained on {theirs} observations, and this env gives {ours} ones. "
            f"{_REMEDY}"
        )


def warn_of_other_table(made_for: BaseProblem, problem: BaseProblem) -> None:
    ours = made_for.model.likelihoods
    theirs = problem.model.likelihoods
    if ours.shape == theirs.shape and not np.allclose(ours, theirs, rtol=1e-9, atol=0):
        warnings.warn(
            "The agent was built for another table. Here it is handed this table's own posterior "
            f"and a new threshold, which a deployed test would not have. {_FOR_ROBUSTNESS}",
            stacklevel=6,
        )


def _trained_on(agent: Any) -> BaseProblem | None:
    """The problem of a model's own env, if that is in this process: a worker may be gone by now."""
    with suppress(AttributeError):
        env = agent.env.unwrapped
        problem = getattr(env, "envs", [env])[0].unwrapped.problem
        return problem if isinstance(problem, BaseProblem) else None
    return None


def warn_of_other_horizon(problem: BaseProblem, agent: Any) -> None:
    """The depth of a `belief` space's logarithms grows with the horizon, so that is a hint too."""
    space = getattr(agent, "observation_space", None)
    trained_on = _trained_on(agent)
    if trained_on:
        warn_of_other_table(trained_on, problem)
    horizon = None
    suspect = False
    if space is not None and _matches(problem, "belief", space):
        deepest = np.min(space.low), observation_space(problem, "belief").low.min()
        suspect = not np.isclose(*deepest, rtol=1e-6)
    lengths = upstream.recent_episode_lengths(agent)
    if lengths and not problem.stops:  # episodes that stop early say nothing of the cap
        declares = agent.action_space.n > problem.model.shape[1]
        horizon = max(lengths) - declares
    elif trained_on:
        horizon = trained_on.horizon
    if horizon not in (None, problem.horizon):
        cause = f"for a horizon of {horizon}, not {problem.horizon}"
    elif suspect:
        cause = (
            "for another horizon or cap, or other likelihoods, to judge by its observation space"
        )
    else:
        return
    warnings.warn(
        f"The model was trained {cause}, so it may misread the time left, and do worse here."
        + ("" if horizon not in (None, problem.horizon) else f" {_FOR_ROBUSTNESS}"),
        stacklevel=5,
    )


def _once_had_a_normaliser(agent: object) -> bool:
    attached = getattr(agent, "get_vec_normalize_env", lambda: None)() is not None
    return not attached and upstream.was_trained_behind_vec_normalize(agent)


def _kinds(problem: BaseProblem, observations: np.ndarray) -> set[str]:
    """The kinds that the batch could be; of stacked frames, the newest is judged."""
    rows = observations.reshape(len(observations), -1)
    kinds = set()
    for kind in OBSERVATIONS:
        size = math.prod(observation_space(problem, kind).shape)
        if rows.shape[1] % size == 0 and are_genuine(problem, kind, rows[:, -size:]):
            kinds.add(kind)
    return kinds


def _matches(problem: BaseProblem, kind: str, space: Any) -> bool:
    """But for the depth of `belief`'s logarithms, which moves with the horizon."""
    ours = observation_space(problem, kind)
    if getattr(space, "shape", None) != ours.shape or not hasattr(space, "low"):
        return False
    lows = [np.maximum(x.low, -1) if kind == "belief" else x.low for x in (ours, space)]
    return np.array_equal(lows[0], lows[1]) and np.array_equal(ours.high, space.high)


def _kind_of_space(problem: BaseProblem, space: object) -> str:
    for kind in OBSERVATIONS:
        if _matches(problem, kind, space):
            return kind
    shapes = {kind: observation_space(problem, kind).shape for kind in OBSERVATIONS}
    shape = getattr(space, "shape", None) or (0,)
    if shape in shapes.values():
        raise InputError(
            "The policy's observation space has other bounds than any of this problem's, so a "
            f"wrapper must have rescaled what it saw. {_REMEDY} If none did, pass observation=."
        )
    listed = ", ".join(f"{kind} {own}" for kind, own in shapes.items())
    sizes = [own[0] for own in shapes.values() if len(own) == 1]
    stacked = shape[-1] not in (0, FEATURES) and any(shape[-1] % size == 0 for size in sizes)
    cause = "on stacked frames" if stacked else "on another model, or behind a wrapper"
    raise InputError(
        f"The policy reads observations of shape {getattr(space, 'shape', None)}, but this "
        f"problem's are {listed}. Was it trained {cause}? {_REMEDY}"
    )
