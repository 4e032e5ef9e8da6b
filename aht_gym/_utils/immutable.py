"""The base of values that cannot change once they are made."""

from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import Self


class Immutable:
    """A constructor assigns the attributes as usual, and ends with `_freeze`.

    A frozen dataclass would also refuse the constructor's own assignments.
    """

    _frozen = False

    def _freeze(self) -> Self:
        self._frozen = True
        return self

    def _with(self, **changes: object) -> Self:
        """A copy with these attributes changed."""
        other = object.__new__(type(self))
        other._copy_attributes(self)
        vars(other).update(changes)
        return other._freeze()

    def _copy_attributes(self, source: "Immutable") -> None:
        """All but the cached properties, which may not hold for the copy."""
        for name, value in vars(source).items():
            is_cached = isinstance(getattr(type(source), name, None), cached_property)
            if name != "_frozen" and not is_cached:
                setattr(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        if self._frozen:
            raise FrozenInstanceError(f"A {type(self).__name__} is immutable: make a new one.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"A {type(self).__name__} is immutable: make a new one.")
