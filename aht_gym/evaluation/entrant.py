"""An agent, with the options that it is to be scored by."""

from typing import NamedTuple


class Entrant(NamedTuple):
    """A factory's dict has these keys.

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


def entrant_of(
    agent: object, observation: str | None = None, deterministic: bool | None = None
) -> Entrant:
    """What a named agent of `aht_agents` stands for; the caller's options go before its own."""
    own = getattr(agent, "entrant", None) or Entrant(agent)
    return own._replace(
        observation=observation or own.observation,
        deterministic=own.deterministic if deterministic is None else deterministic,
        steps=own.steps or getattr(own.agent, "num_timesteps", None),
    )
