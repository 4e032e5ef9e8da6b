"""Long work says how far it is, to whoever listens. By default nobody does."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

Listener = Callable[[str, float], None]
"""Told what is being worked on, and the share of it that is done."""

Item = TypeVar("Item")
_QUIET_SECONDS = 1.0
_PAUSE_SECONDS = 0.1
_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def muted(but: "Meter") -> AbstractContextManager[None]:
    """Hear only this meter, which sums up the work within."""
    outer = _listeners[-1:]

    def listener(stage: str, share: float) -> None:
        if outer and stage == but.stage:
            outer[0](stage, share)

    return listening(listener)


def is_heard() -> bool:
    return bool(_listeners)


class Meter:
    """Counts work toward `total`, from any thread. Unnamed or brief work is never reported."""

    def __init__(self, stage: str, total: float) -> None:
        self.stage = stage
        self.total = total
        self.done = 0.0
        self._due = time.monotonic() + _QUIET_SECONDS

    def add(self, amount: float = 1) -> None:
        self.done += amount
        if _listeners and self.stage and (now := time.monotonic()) >= self._due:
            self._due = now + _PAUSE_SECONDS
            _listeners[-1](self.stage, min(self.done / self.total, 1.0))


def metered(stage: str, items: Sequence[Item]) -> Iterator[Item]:
    meter = Meter(stage, len(items))
    for item in items:
        yield item
        meter.add()
