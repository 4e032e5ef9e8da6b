"""The text env's observation space, which also works in Gymnasium's async vector env.

That env reads its shared memory into arrays once, and then copies them at each step. A string is
no view of memory, so with the plain `Text` space it would show its first, blank reading for ever.
"""

import ctypes
import multiprocessing
from collections.abc import Sequence
from typing import Any

from gymnasium.spaces import Text
from gymnasium.vector.utils import (
    create_shared_memory,
    read_from_shared_memory,
    write_to_shared_memory,
)

Buffers = list[ctypes.Array[ctypes.c_wchar]]


class Prompt(Text):
    """A `Text` space with shared memory of its own."""


class _Prompts(Sequence[str]):
    """A view of each env's latest text. A copy of it is a tuple of strings."""

    def __init__(self, buffers: Buffers) -> None:
        self._buffers = buffers

    def __len__(self) -> int:
        return len(self._buffers)

    def __getitem__(self, index: Any) -> Any:
        return tuple(buffer.value for buffer in self._buffers)[index]

    def __deepcopy__(self, memo: object) -> tuple[str, ...]:
        return tuple(self[:])


@create_shared_memory.register(Prompt)
def _create(space: Prompt, n: int = 1, ctx: Any = multiprocessing) -> Buffers:
    return [ctx.RawArray(ctypes.c_wchar, space.max_length + 1) for _ in range(n)]


@read_from_shared_memory.register(Prompt)
def _read(space: Prompt, shared_memory: Buffers, n: int = 1) -> _Prompts:
    return _Prompts(shared_memory)


@write_to_shared_memory.register(Prompt)
def _write(space: Prompt, index: int, value: str, shared_memory: Buffers) -> None:
    shared_memory[index].value = value
