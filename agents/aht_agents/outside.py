"""Other people's policies: a `package.module:factory`, or a name given to `register_agent`."""

import hashlib
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from functools import cached_property
from inspect import signature
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from aht_agents.agent import Agent
from aht_gym._utils.errors import InputError
from aht_gym._utils.plugins import search_working_folder
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.evaluation.agent_spec import AgentSpec, agent_spec_of
from aht_gym.evaluation.env_config import config_of
from aht_gym.evaluation.playing import prepare_policy
from aht_gym.registration import registered_agents
from aht_gym.simulation.request import Request

_REFERENCE = re.compile(r"[^\W\d]\w*(\.\w+)*:[^\W\d]\w*(\.\w+)*")


class OutsideAgent(Agent):
    """Gives a name and an identity to anything that `evaluate` takes."""

    proven_floor = None

    def __init__(
        self,
        name: str,
        agent_spec: AgentSpec,
        problem: BaseProblem,
        identity: str,
        seed: int | None = None,
        decision: str | None = None,
    ) -> None:
        self.name = name
        self.agent_spec = agent_spec
        self.problem = problem
        self.details = {}
        if isinstance(agent_spec.agent, Policy):  # its stop is tuned just once
            super().__init__(name, self.policy, seed, decision)
            self.agent_spec = AgentSpec(self.policy, steps=agent_spec.steps, log=agent_spec.log)
        self.identity = identity

    @cached_property
    def policy(self) -> Policy:  # type: ignore[override]
        config = config_of(self.problem, self.agent_spec.env)
        if config.wrapped:
            raise InputError(
                f"{self.name} needs its env's wrappers, so it can be scored but not played here."
            )
        return prepare_policy(config, self.agent_spec, Request()).policy

    def predict(self, *arguments: Any, **keywords: Any) -> Any:
        inner = self.agent_spec.agent
        if isinstance(inner, Policy):
            return super().predict(*arguments, **keywords)
        if not hasattr(inner, "predict"):
            raise InputError(f"What {self.name} returns has no `predict`; call it directly.")
        return inner.predict(*arguments, **keywords)


def names_a_factory(name: object) -> bool:
    if not isinstance(name, str) or Path(name).exists():
        return False
    return bool(_REFERENCE.fullmatch(name)) or name in registered_agents()


def find_factory(reference: str) -> tuple[Callable[..., object], str]:
    """The function, and a digest of its module. The working folder is searched too."""
    if ":" not in reference:
        factory = registered_agents()[reference]
        return factory, f"{reference} {_digest(sys.modules[factory.__module__])}"
    module_name, attribute = reference.split(":")
    search_working_folder()
    with _foreign_code(f"Cannot import {reference!r}"):
        factory = resolve_name(reference)
    if not callable(factory):
        raise InputError(f"{reference} must be a function that takes a Problem.")
    return factory, f"{attribute} {_digest(sys.modules[module_name])}"


def _digest(module: ModuleType) -> str:
    file = getattr(module, "__file__", None)
    source = Path(file).read_bytes() if file and Path(file).is_file() else module.__name__.encode()
    return hashlib.sha256(source).hexdigest()


def from_factory(
    reference: str, problem: BaseProblem, offered: Mapping[str, int], decision: str | None = None
) -> OutsideAgent:
    """Of what is `offered`, the factory gets the keywords that it names, or all if it takes any."""
    factory, identity = find_factory(reference)
    takes = signature(factory).parameters
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in takes.values())
    with _foreign_code(f"{reference} failed when given the problem"):
        made = factory(problem, **{k: x for k, x in offered.items() if open_ended or k in takes})
    seed = offered.get("seed")
    return OutsideAgent(reference, agent_spec_of(made), problem, identity, seed, decision)


@contextmanager
def _foreign_code(failure: str) -> Iterator[None]:
    """What it prints goes to standard error, and however it fails is reported with the place."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{failure}: {explain(error)}") from error


def explain(error: BaseException) -> str:
    """The error, and the frames of its traceback that are not this package's."""
    message = f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        message = f"it called sys.exit({error.code!r}). Does it parse the command line?"
    ours = re.compile(r"[\\/](aht_gym|aht_agents|importlib|(contextlib|pkgutil)\.py)|^<frozen")
    frames = [x for x in traceback.extract_tb(error.__traceback__) if not ours.search(x.filename)]
    trace = "".join(traceback.format_list(frames)).rstrip()
    return f"{message}\nTraceback (most recent call last):\n{trace}" if frames else message
