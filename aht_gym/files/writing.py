"""Checks and locks before writing, and the text of JSON and CSV files."""

import csv
import errno
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError


def check_writable(path: Path, overwrite: bool) -> None:
    """Call before the work that makes a file, so that a refusal wastes nothing."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, and a file was to be written there.")
    if os.path.exists(os.path.realpath(path)) and not overwrite:  # also by way of new/../
        raise InputError(
            f"{path} already exists. Choose another name, or pass --force (overwrite=True)."
        )
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")


@contextmanager
def locked(lock: Path, busy: str) -> Iterator[None]:
    """Hold `lock`, or refuse with the message `busy`.

    A process that dies lets go of it, except on a file system with no `flock`, where the lock is
    the file itself. The message says how to clear that.
    """
    from filelock import FileLock, SoftFileLock, Timeout

    try:
        try:
            guard = FileLock(lock, timeout=0).acquire()
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP):
                raise
            lock = lock.with_name(f"{lock.name}.soft")  # the first try has left its own file
            guard = SoftFileLock(lock, timeout=0).acquire()
    except Timeout:
        raise InputError(f"{busy} If that process has ended, delete {lock}.") from None
    with guard:
        yield


def readable_back(path: Path, text: str) -> bytes:
    """A document's bytes, unless they are more than its reader would take."""
    content = text.encode()
    if len(content) > limits.MODEL_FILE_BYTES:
        raise InputError(
            f"{path} would have {len(content):,} bytes, past the limit of "
            f"{limits.MODEL_FILE_BYTES:,}, and could not be read back. Shorten the model's names."
        )
    return content


def to_json(value: object, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        cells = [_plain(row.get(column)) for column in columns]
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
            for cell in cells
        )
    return text.getvalue()


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
