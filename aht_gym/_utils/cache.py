"""The cache on disk, for compiled kernels and slow results.

An entry is stamped with a digest of the whole source and with its own checksum, so one that is
stale or torn reads as missing. One that cannot be written is dropped. Either costs only time.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.digests import source_digest

_PACKAGE = Path(__file__).parent.parent


class Entry:
    """The place of one thing that the code of `module` makes. `key` says which, by its repr."""

    def __init__(self, module: str, key: object, suffix: str) -> None:
        self._source = source_digest(module).encode()
        name = hashlib.sha256(repr((str(_PACKAGE), module, key)).encode()).hexdigest()[:32]
        self._name = f"{module.rpartition('.')[2]}-{name}{suffix}"

    def read(self) -> bytes | None:
        for folder in _folders() if self._source else ():
            with suppress(OSError):
                stored = (folder / self._name).read_bytes()
                if stored[:32] == self._stamp(stored[32:]):
                    return stored[32:]
        return None

    def write(self, content: bytes) -> None:
        for folder in _folders() if self._source else ():
            with suppress(OSError):
                return write_atomically(folder / self._name, self._stamp(content) + content)

    def _stamp(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source + content).digest()


def remembered(module: str, key: object, compute: Callable[[], Any]) -> Any:
    """What `compute` gives, as JSON would bring it back, from the cache if it is there."""
    entry = Entry(module, key, ".result")
    content = entry.read()
    if content is None:
        content = json.dumps(compute()).encode()
        entry.write(content)
    return json.loads(content)


def _folders() -> Iterator[Path]:
    """Where entries go, in order of preference."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        yield Path(chosen, "aht-gym")
        return
    yield _PACKAGE / "__pycache__"
    from platformdirs import user_cache_path

    yield user_cache_path("aht-gym", appauthor=False)
