"""An agent, with the options that it is to be scored by."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from aht_gym._utils.errors import InputError, one_of


class AgentSpec(NamedTuple):
    """What is scored. Its fields are the keys of a factory's dict.

    Attributes:
        env: It has the wrappers that the agent was trained with.
        observation, deterministic: As in `evaluate`.
        steps, log: Those of its training, and its scores meanwhile. They have no part in the score.
    """

    agent: object
    env: object = None
    observation: str | None = None
    deterministic: bool | None = None
    steps: int | None = None
    log: object = None


def agent_spec_of(
    agent: object, observation: str | None = None, deterministic: bool | None = None
) -> AgentSpec:
    """What an agent, or a dict of it, stands for. The caller's options go before its own."""
    if isinstance(agent, Mapping):
        own = _of_dict(agent)
    else:
        own = getattr(agent, "agent_spec", None) or AgentSpec(agent)
    return own._replace(
        observation=observation or own.observation,
        deterministic=own.deterministic if deterministic is None else deterministic,
        steps=own.steps or getattr(own.agent, "num_timesteps", None),
    )


def _of_dict(given: Mapping[str, Any]) -> AgentSpec:
    for key in given:
        one_of("key of a factory's dict", key, AgentSpec._fields)
    if "agent" not in given:
        raise InputError('A factory that returns a dict must put its policy under "agent".')
    deterministic = given.get("deterministic")
    if deterministic not in (True, False, None, "validate"):
        raise InputError("""A factory's "deterministic" is True, False or "validate".""")
    deterministic = None if deterministic == "validate" else deterministic
    inner = agent_spec_of(given["agent"], given.get("observation"), deterministic)
    stated = {key: given[key] for key in ("env", "steps", "log") if given.get(key) is not None}
    return inner._replace(**stated)
