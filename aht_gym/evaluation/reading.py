"""Which observation an agent reads, and whether it is fed as it was in training."""

import math

import numpy as np
from gymnasium.spaces import Box, Space

from aht_gym._utils import upstream
from aht_gym._utils.errors import InputError, listing, one_of
from aht_gym.core.actions import action_count
from aht_gym.core.problems.base import BaseProblem
from aht_gym.envs.common.options import Options
from aht_gym.evaluation.adapters.actor import Actor, Turn
from aht_gym.evaluation.adapters.sb3_models import has_no_size, normaliser_of
from aht_gym.evaluation.adapters.torch_modules import CannotRead, ModuleActor
from aht_gym.evaluation.agent_spec import AgentSpec
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.observations.experiments import FEATURES
from aht_gym.observations.observers import OBSERVATIONS, are_genuine, observation_space

_REMEDY = (
    "Score it through the env that it was trained on, wrappers and all: "
    "evaluate(env, agent, episodes). After loading a model, that env is "
    "VecNormalize.load(statistics, envs) if it had such a wrapper."
)


def shown_by(options: Options, stated: str | None) -> str:
    """The env's observation, which any that is `stated` must be."""
    if stated not in (None, options.observation):
        raise InputError(
            f"This env shows {options.observation!r}, not {stated!r}. Make it with "
            f"observation={stated!r}, or leave that argument out."
        )
    return options.observation


def observation_of(config: EnvConfig, agent_spec: AgentSpec, actor: Actor) -> str:
    """The env's; or the stated one; or the one that fits. With no shape to go by, `belief`."""
    if config.options:
        return shown_by(config.options, agent_spec.observation)
    problem, agent = config.problem, agent_spec.agent
    stated = agent_spec.observation or getattr(agent, "observation", None)
    if agent_spec.observation or isinstance(stated, str):
        return one_of("observation", stated, OBSERVATIONS)
    if actor.observation_space is not None:
        fitting = _fitting_the_space(problem, actor.observation_space)
        seen = _raw_observations(agent)
        if len(fitting) > 1 and seen is not None:
            fitting = [name for name in fitting if are_genuine(problem, name, seen)] or fitting
    elif isinstance(actor, ModuleActor):
        fitting = _fitting_the_module(problem, actor)
    else:
        return "belief"
    if len(fitting) > 1:
        raise InputError(
            f"The network's input fits the observations {listing(fitting)}. Score it in its env, "
            f"as evaluate(env, agent), or say which it reads, such as observation={fitting[0]!r}."
        )
    return fitting[0]


def output_width(problem: BaseProblem, module: ModuleActor, observation: str) -> int | None:
    """On a trial batch: the number of scores, or None if it gives actions."""
    shape = observation_space(problem, observation).shape
    masks = np.ones((2, module.actions or action_count(problem, problem.stops)), dtype=bool)
    trial = Turn(np.zeros((2, *shape), np.float32), None, np.ones(2, dtype=bool), masks, True)
    outputs, _ = module.outputs(trial)
    return outputs.shape[1] if outputs.ndim == 2 and outputs.dtype.kind == "f" else None


def _fitting_the_module(problem: BaseProblem, module: ModuleActor) -> list[str]:
    fitting = []
    failures = []
    for name in OBSERVATIONS:
        try:
            output_width(problem, module, name)
            fitting.append(name)
        except CannotRead as failure:
            failures.append(failure)
    if not fitting:
        raise failures[0]
    shapes = {observation_space(problem, name).shape for name in fitting}
    return ["belief"] if len(shapes) > 1 and "belief" in fitting else fitting


def _fitting_the_space(problem: BaseProblem, space: Space) -> list[str]:
    fitting = [name for name in OBSERVATIONS if _matches(problem, name, space)]
    if fitting:
        return fitting
    shapes = {name: observation_space(problem, name).shape for name in OBSERVATIONS}
    shape = space.shape or (0,)
    if shape in shapes.values():
        raise InputError(
            "The policy's observation space has other bounds than any of this problem's, so a "
            f"wrapper must have rescaled what it saw. {_REMEDY} If none did, pass observation=."
        )
    listed = ", ".join(f"{name} {own}" for name, own in shapes.items())
    sizes = [own[0] for own in shapes.values() if len(own) == 1]
    stacked = shape[-1] not in (0, FEATURES) and any(shape[-1] % size == 0 for size in sizes)
    cause = "on stacked frames" if stacked else "on another model, or behind a wrapper"
    raise InputError(
        f"The policy reads observations of shape {space.shape}, but this problem's are {listed}. "
        f"Was it trained {cause}, or with observe_table? {_REMEDY}"
    )


def _matches(problem: BaseProblem, name: str, space: Space) -> bool:
    """But for the depth of `belief`'s logarithms, which moves with the horizon."""
    ours = observation_space(problem, name)
    if not isinstance(space, Box) or space.shape != ours.shape:
        return False
    lows = [np.maximum(x.low, -1) if name == "belief" else x.low for x in (ours, space)]
    return np.array_equal(lows[0], lows[1]) and np.array_equal(ours.high, space.high)


def check_spaces(actor: Actor, observations: Space, actions: int) -> None:
    """Refuse an env whose spaces are not those that the agent states."""
    theirs = actor.observation_space
    if theirs is not None and _outline(theirs) != _outline(observations):
        difference = f"reads {theirs}, and the env shows {observations}"
    elif actor.actions not in (None, actions):
        difference = f"has {actor.actions} actions, and the env has {actions}"
    else:
        return
    raise InputError(
        f"The policy {difference}. Give the env the options and wrappers that the policy was "
        "trained with."
    )


def _outline(space: Space) -> tuple[object, ...]:
    """A space's size and upper bounds; the lower ones move with the horizon."""
    return space.shape, getattr(space, "n", None), np.asarray(getattr(space, "high", 0)).tolist()


def check_trained_on(config: EnvConfig, agent_spec: AgentSpec, observation: str) -> None:
    """Refuse a Stable-Baselines3 model whose last training batch was not of this observation."""
    problem, agent = config.problem, agent_spec.agent
    if has_no_size(agent):
        return
    own = np.s_[:, : observation_space(problem, observation).shape[0] if config.frame else None]
    scaled = upstream.last_observations(agent)
    if config.normaliser and not normaliser_of(agent):
        if scaled is not None and are_genuine(problem, observation, scaled[own]):
            raise _fed_otherwise(f"plain {observation!r}", "normalised")
        return
    seen = _raw_observations(agent)
    if seen is not None and not are_genuine(problem, observation, seen[own]):
        raise InputError(
            f"The model was trained on observations that are not this problem's {observation!r}: "
            f"a normaliser or another wrapper changed them. {_REMEDY}"
        )
    if scaled is None and not agent_spec.observation and upstream.has_lost_its_vec_normalize(agent):
        raise InputError(
            f"The model was trained behind VecNormalize, which is not attached now. {_REMEDY} If "
            f"that scaled only rewards, pass observation={observation!r}."
        )


def check_fed_as_trained(problem: BaseProblem, agent: object, observations: object) -> None:
    """Refuse a wrapped env whose observations are scaled, or not, unlike the model's own."""
    seen = None if has_no_size(agent) else upstream.last_observations(agent)
    if not isinstance(observations, np.ndarray) or (seen is None and not normaliser_of(agent)):
        return
    trained = set() if seen is None else _names_of(problem, seen)
    given = _names_of(problem, observations)
    if (given or trained) and not given & trained:
        in_words = [f"plain {min(x)!r}" if x else "transformed" for x in (trained, given)]
        raise _fed_otherwise(*in_words)


def _fed_otherwise(trained: str, given: str) -> InputError:
    return InputError(
        f"The model was trained on {trained} observations, and this env gives {given} ones. "
        f"{_REMEDY}"
    )


def _raw_observations(agent: object) -> np.ndarray | None:
    """A model's last batch in training, from under its normaliser if one is attached."""
    normaliser = normaliser_of(agent)
    return getattr(normaliser, "old_obs", None) if normaliser else upstream.last_observations(agent)


def _names_of(problem: BaseProblem, observations: np.ndarray) -> set[str]:
    """The observations that the batch could be; of stacked frames, the newest is judged."""
    rows = observations.reshape(len(observations), -1)
    names = set()
    for name in OBSERVATIONS:
        size = math.prod(observation_space(problem, name).shape)
        if rows.shape[1] % size == 0 and are_genuine(problem, name, rows[:, -size:]):
            names.add(name)
    return names
