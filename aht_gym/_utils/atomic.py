"""Write a file whole or not at all."""

import errno
import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_FULL = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))


def write_atomically(path: Path, content: bytes | str) -> None:
    """After a crash at any moment, `path` has its old contents or the new ones.

    It also clears the drafts that earlier writers of `path` have left.
    """
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    any_draft = f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial"
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        earlier = list(path.parent.glob(any_draft))
        try:
            with draft.open("xb") as file:
                with suppress(OSError):  # the file may be new, or its file system have no modes
                    shutil.copymode(path, draft)
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        except FileNotFoundError:
            if not path.exists():  # if it does, a later writer has won, and cleared this draft
                raise
        finally:
            draft.unlink(missing_ok=True)
    for stale in earlier:
        with suppress(OSError):
            stale.unlink()


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Name the file in any error, and a full disk as such."""
    try:
        yield
    except OSError as error:
        cause = "The disk is full" if error.errno in _FULL else error.strerror or error
        raise OSError(error.errno, f"{cause}, so {path} cannot be written.") from None
