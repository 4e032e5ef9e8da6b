"""Other people's policies, named as `package.module:factory`."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from importlib import import_module
from inspect import signature
from operator import attrgetter
from pathlib import Path
from typing import Any

from aht_agents.agent import Agent
from aht_gym.errors import InputError
from aht_gym.interface.adapters import as_policy
from aht_gym.sequential import AnyProblem

_REFERENCE = re.compile(r"[^\W\d]\w*(\.\w+)*:[^\W\d]\w*(\.\w+)*")


class OutsideAgent(Agent):
    """Gives `wrapped`, which is anything that `evaluate` takes, a name and an identity."""

    def __init__(self, name: str, wrapped: Any, problem: AnyProblem, content: str) -> None:
        super().__init__(name, as_policy(problem, wrapped))
        self.problem, self.wrapped, self._content = problem, wrapped, content

    @property
    def identity(self) -> str:
        return self._content

    def predict(self, *arguments: Any, **keywords: Any) -> Any:
        if not hasattr(self.wrapped, "predict"):
            raise InputError(f"What {self.name} returns has no `predict`; call it directly.")
        return self.wrapped.predict(*arguments, **keywords)


def names_a_factory(name: object) -> bool:
    return isinstance(name, str) and bool(_REFERENCE.fullmatch(name)) and not Path(name).exists()


def find_factory(reference: str) -> tuple[Callable[..., Any], str]:
    """The function, and a digest of its module. The working folder is searched too."""
    module_name, attribute = reference.split(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        module = import_module(module_name)
    except Exception as error:
        raise InputError(f"Cannot import {module_name!r}: {_told(error)}") from error
    try:
        factory = attrgetter(attribute)(module)
    except AttributeError:
        raise InputError(f"The module {module_name!r} has no {attribute!r}.") from None
    if not callable(factory):
        raise InputError(f"{reference} must be a function that takes a Problem.")
    file = getattr(module, "__file__", None)
    source = Path(file).read_bytes() if file and Path(file).is_file() else module_name.encode()
    return factory, f"{attribute} {hashlib.sha256(source).hexdigest()}"


def from_factory(reference: str, problem: AnyProblem, **offered: Any) -> OutsideAgent:
    """Of what is `offered`, the factory gets the keywords that it names."""
    factory, content = find_factory(reference)
    keywords = {key: offered[key] for key in offered if key in signature(factory).parameters}
    try:
        made = factory(problem, **keywords)
    except Exception as error:
        raise InputError(f"{reference} failed when given the problem: {_told(error)}") from error
    return OutsideAgent(reference, made, problem, content)


def _told(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
