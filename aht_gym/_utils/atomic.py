"""Write a file whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from boltons.fileutils import atomic_save

_FULL = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))


def write_atomically(path: Path, content: bytes | str) -> None:
    """After a crash at any moment, `path` has its old contents or the new ones."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with atomic_save(str(path), part_file=partial.name) as file:
                file.write(content.encode() if isinstance(content, str) else content)
        finally:
            partial.unlink(missing_ok=True)  # the library leaves it if the disk is full


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Name the file in any error, and a full disk as such."""
    try:
        yield
    except OSError as error:
        cause = "The disk is full" if error.errno in _FULL else error.strerror or error
        raise OSError(error.errno, f"{cause}, so {path} cannot be written.") from None
