"""Add an agent or a problem from outside the package."""

import re
from collections.abc import Callable, Mapping

from aht_gym._utils.errors import InputError
from aht_gym._utils.plugins import load_plugins
from aht_gym.catalog import entries, ids
from aht_gym.files.loading import ProblemSource, load_problem
from aht_gym.scorecards.table import kind_with_baseline

AgentFactory = Callable[..., object]
_AGENTS: dict[str, AgentFactory] = {}


def register_agent(name: str, factory: AgentFactory) -> None:
    """Let `aht_agents.make` and every command take `name` as an agent.

    Args:
        name: Lower-case letters, digits and hyphens.
        factory: Takes the problem, and `seed` and `steps` if it names them. It returns anything
            that `evaluate` takes. A subclass of `Policy` will do.
    """
    _check_name("agent", name, kind_with_baseline(name) is not None)
    if not callable(factory):
        raise InputError(f"An agent's factory is a function or a class, not {factory!r}.")
    _AGENTS[name] = factory


def registered_agents() -> Mapping[str, AgentFactory]:
    load_plugins()
    return _AGENTS


def register_problem(
    name: str, source: ProblemSource | Callable[[], ProblemSource], env_id: str | None = None
) -> None:
    """Let `load_problem`, the envs and every command take `name` as a problem.

    Args:
        name: Lower-case letters, digits and hyphens.
        source: Anything that `load_problem` takes, or a function of no arguments that returns it.
        env_id: A Gymnasium id to register for it, such as "MyPlant-v0". It gets a dense twin of
            the same version, "MyPlant-Dense-v0".
    """
    _check_name("problem", name, name in entries.BUILT_IN)
    problem = load_problem(source() if callable(source) else source)
    earlier = entries.EVERY_ENTRY.get(name)
    if earlier and earlier.env_id not in (env_id, "") and load_problem(name) != problem:
        raise InputError(f"{earlier.env_id} poses {name!r}. Give another problem another name.")
    if env_id is not None:
        if not re.fullmatch(r"([\w-]+/)?[\w.-]+", env_id):
            raise InputError(f"An env id looks like MyPlant-v0, not {env_id!r}.")
        twin_id = re.sub(r"(-v\d+)?$", lambda end: f"-Dense{end[0] or '-v0'}", env_id, count=1)
        ids.register_twins(env_id, twin_id, problem.kind, model=name)
    entries.EVERY_ENTRY[name] = entries.Entry(env_id or "", lambda: problem.model, problem.stated)


def _check_name(what: str, name: str, taken: bool) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name):
        raise InputError(
            f"The {what}'s name must be lower-case letters, digits and hyphens, not {name!r}."
        )
    if taken:
        raise InputError(f"{name!r} is a built-in {what}. Choose another name.")
