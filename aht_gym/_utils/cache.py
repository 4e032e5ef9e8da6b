"""The cache on disk, for compiled kernels and slow results.

Its folder is named by a digest of the whole source, so no entry is ever stale. An entry carries its
own checksum, so a torn one reads as missing, and one that cannot be written is dropped.

The built-in problems' thresholds and scales ship with the package, so that a first episode need not
compile the baselines. `scripts/precompute.py` makes them, and a test holds them to the code.
"""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.digests import source_digest
from aht_gym._utils.terminal import shown_on_a_terminal

CHECKSUM_BYTES = 32
SHIPPED = Path(__file__).with_name("precomputed.json")


class Entry:
    """The place of one thing that the code of `module` makes. `key` says which, by its repr."""

    def __init__(self, module: str, key: object, suffix: str) -> None:
        self._name = Path(source_digest(module)[:32], f"{name_of(module, key)}{suffix}")

    @property
    def _path(self) -> Path:
        """Raises a `RuntimeError` where there is no home folder."""
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        root = Path(chosen, "aht-gym") if chosen else user_cache_path("aht-gym", appauthor=False)
        return root.expanduser() / self._name

    def read(self) -> bytes | None:
        with suppress(OSError, RuntimeError):
            stored = self._path.read_bytes()
            checksum, content = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return content
        return None

    def write(self, content: bytes) -> None:
        with suppress(OSError, RuntimeError):
            write_atomically(self._path, hashlib.sha256(content).digest() + content)


def name_of(module: str, key: object) -> str:
    return hashlib.sha256(repr((module, key)).encode()).hexdigest()[:32]


@cache
def shipped() -> dict[str, object]:
    return json.loads(SHIPPED.read_bytes())["results"]


def remembered(module: str, key: object, compute: Callable[[], Any], stage: str = "") -> Any:
    """What `compute` gives, as JSON would bring it back: as shipped or cached, if it is.

    While it is computed, a terminal shows the `stage`.
    """
    if (name := name_of(module, key)) in shipped():
        return shipped()[name]
    entry = Entry(module, key, ".result")
    content = entry.read()
    if content is None:
        with shown_on_a_terminal(stage):
            content = json.dumps(compute()).encode()
        entry.write(content)
    return json.loads(content)
