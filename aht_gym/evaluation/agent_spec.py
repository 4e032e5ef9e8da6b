"""An agent, with the options that it is to be scored by."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from aht_gym._utils.errors import InputError, one_of

DICT_KEYS = ("agent", "env", "observation", "deterministic", "steps", "log")
"""Of a factory's dict. Its `log` has no part in the score."""


class AgentSpec(NamedTuple):
    """What is scored.

    Attributes:
        env: It has the wrappers that the agent was trained with.
        observation, deterministic: As in `evaluate`.
        steps: Those of its training, for reports.
    """

    agent: object
    env: object = None
    observation: str | None = None
    deterministic: bool | None = None
    steps: int | None = None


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
        one_of("key of a factory's dict", key, DICT_KEYS)
    if "agent" not in given:
        raise InputError('A factory that returns a dict must put its policy under "agent".')
    deterministic = given.get("deterministic")
    if deterministic not in (True, False, None, "validate"):
        raise InputError("""A factory's "deterministic" is True, False or "validate".""")
    deterministic = None if deterministic == "validate" else deterministic
    inner = agent_spec_of(given["agent"], given.get("observation"), deterministic)
    env = given.get("env")
    return inner._replace(
        env=inner.env if env is None else env, steps=given.get("steps") or inner.steps
    )
