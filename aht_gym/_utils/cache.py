"""The cache on disk, for compiled kernels and slow results.

Its folder is named by a digest of the whole source, so no entry is ever stale. An entry carries its
own checksum, so a torn one reads as missing, and one that cannot be written is dropped.
"""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.digests import source_digest


class Entry:
    """The place of one thing that the code of `module` makes. `key` says which, by its repr."""

    def __init__(self, module: str, key: object, suffix: str) -> None:
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        root = Path(chosen, "aht-gym") if chosen else user_cache_path("aht-gym", appauthor=False)
        name = hashlib.sha256(repr((module, key)).encode()).hexdigest()[:32]
        self._path = root / source_digest(module)[:32] / f"{name}{suffix}"

    def read(self) -> bytes | None:
        with suppress(OSError):
            stored = self._path.read_bytes()
            checksum, content = stored[:32], stored[32:]
            if checksum == hashlib.sha256(content).digest():
                return content
        return None

    def write(self, content: bytes) -> None:
        with suppress(OSError):
            write_atomically(self._path, hashlib.sha256(content).digest() + content)


def remembered(module: str, key: object, compute: Callable[[], Any]) -> Any:
    """What `compute` gives, as JSON would bring it back, from the cache if it is there."""
    entry = Entry(module, key, ".result")
    content = entry.read()
    if content is None:
        content = json.dumps(compute()).encode()
        entry.write(content)
    return json.loads(content)
