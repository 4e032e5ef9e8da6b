"""The first two arguments of a study in Python: where it is played, and by whom."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from aht_agents.agent import Agent
from aht_agents.making import make, make_selector
from aht_agents.outside import OutsideAgent
from aht_gym._utils.errors import InputError
from aht_gym.catalog.ids import GENERIC_IDS, spec_of
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.evaluation.adapters.actors import AnyAgent
from aht_gym.evaluation.agent_spec import AgentSpec, agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig, config_of
from aht_gym.evaluation.env_layers import is_env
from aht_gym.files.loading import load_for_stops, load_problem
from aht_gym.scorecards.counted_rules import counted_agent, counts_for
from aht_gym.scorecards.table import kind_of

Named = str | os.PathLike[str] | AnyAgent
Agents = Named | Sequence[Named] | Mapping[str, Named] | None


def read_inputs(
    where: Any,
    agents: Agents,
    stops: Sequence[float] = (),
    observation: str | None = None,
    deterministic: bool | None = None,
) -> tuple[EnvConfig, list[Agent]]:
    """See `compare` for the arguments."""
    if is_env(where) or isinstance(where, EnvConfig) or (spec_of(where) and not stops):
        config = config_of(where)
    else:
        loaded = load_for_stops(where, stops) if stops else load_problem(where)
        config = config_named(where, loaded)
    problem = config.problem
    named = _by_name(usual_agents(problem) if agents is None else agents)
    if not named:
        raise InputError("Name at least one agent.")
    players = []
    for name, agent in named.items():
        if isinstance(agent, str | os.PathLike):
            agent = (make_selector if stops else make)(os.fspath(agent).strip(), problem)
        if isinstance(agent, Agent) and not isinstance(agent, OutsideAgent):
            players.append(agent.renamed(os.fspath(name)))
            continue
        own = agent_spec_of(agent)  # the caller's options serve where it has none of its own
        own = own._replace(observation=own.observation or observation)
        if own.deterministic is None:
            own = own._replace(deterministic=deterministic)
        players.append(OutsideAgent(name, own, problem, f"given as {name}"))
    return config, players


def usual_agents(problem: BaseProblem) -> str:
    return (counted_agent if counts_for(problem) else kind_of(problem).default_agents)(problem)


def config_named(source: object, problem: BaseProblem) -> EnvConfig:
    """Of a `problem` that was loaded from `source`. An env id adds its env's options."""
    spec = spec_of(source)
    if spec is None:
        return EnvConfig(problem)
    options: dict[str, Any] = spec.kwargs | {"model": problem}
    return config_of(gym.make(GENERIC_IDS[problem.kind], **options))


def config_for(config: EnvConfig, agent: Agent) -> EnvConfig:
    """An agent plays in its own env if it has one. A `Policy` reads the state, past any wrapper."""
    agent_spec = agent_spec_of(agent)
    if agent_spec.env is not None:
        return config_of(config.problem, agent_spec.env)
    if isinstance(agent_spec.agent, Agent | Policy):
        return config.unwrapped
    return config


def _by_name(agents: Any) -> Mapping[str, object]:
    """An agent that was given no name is called by its class or its function."""
    if isinstance(agents, str):
        agents = agents.split(",")
    if isinstance(agents, Mapping) and not _is_of_a_factory(agents):
        return agents
    named: dict[str, object] = {}
    for agent in agents if isinstance(agents, list | tuple) else [agents]:
        name = _name_of(agent)
        if named.setdefault(name, agent) != agent:
            raise InputError(f"Two agents are called {name!r}. Pass a dict, with a name for each.")
    return named


def _is_of_a_factory(given: Mapping[str, object]) -> bool:
    return "agent" in given and len(given) > 1 and given.keys() <= set(AgentSpec._fields)


def _name_of(agent: object) -> str:
    if isinstance(agent, str | os.PathLike):
        return os.fspath(agent)
    if isinstance(agent, Agent):
        return agent.name
    inner = agent_spec_of(agent).agent
    return getattr(inner, "__name__", type(inner).__name__)
