"""Keep torch from learning while it is scored. Whoever has a module has imported torch."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, cast


def is_module(agent: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(agent, torch.nn.Module)


@contextmanager
def evaluating(*holders: object) -> Iterator[None]:
    """With no gradients, dropout or updates of running statistics, in the modules or their owners.

    The flags are set directly, since a frozen or exported module refuses `eval()`.
    """
    held = chain(holders, *(getattr(holder, "__dict__", {}).values() for holder in holders))
    modules = [cast(Any, x) for x in held if is_module(x)]
    if not modules:
        yield
        return
    training = [part for x in modules for part in x.modules() if getattr(part, "training", False)]
    try:
        for part in training:
            part.training = False
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for part in training:
            part.training = True
