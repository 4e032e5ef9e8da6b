"""Files of plain arrays: a policy, or what a training needs to resume. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError
from aht_gym.files.documents import check_format
from aht_gym.files.text import read_bytes

FORMAT = 5
"""Format 1 holds a network's layers, 2 a controller, and 3 an experiment scorer.

Format 4 holds a network that is shared among the experiments, or any network that samples.
Format 5 holds a learned table.
"""

_FAULTS = (ValueError, LookupError, AttributeError, TypeError, OSError, EOFError, MemoryError)


def to_bytes(arrays: Mapping[str, np.ndarray], file_format: int) -> bytes:
    buffer = io.BytesIO()
    contents: dict[str, Any] = {"format": file_format, **arrays}
    np.savez(buffer, **contents)
    return buffer.getvalue()


@contextmanager
def opened(path: Path, what: str) -> Iterator[dict[str, np.ndarray]]:
    """The arrays. Whatever goes wrong in making `what` of them is laid at the file's door."""
    data = io.BytesIO(read_bytes(path, limits.MODEL_FILE_BYTES))
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(item.file_size for item in archive.infolist()) > limits.MODEL_FILE_BYTES:
                raise ValueError(f"it unpacks past the limit of {limits.MODEL_FILE_BYTES:,} bytes")
        data.seek(0)
        with np.load(data, allow_pickle=False) as file:
            arrays = dict(file)
        check_format(str(path), {"format": arrays.pop("format").item()}, FORMAT)
        if not all(x.dtype.kind == "f" and np.isfinite(x).all() for x in arrays.values()):
            raise ValueError("its arrays are not all finite numbers")
        yield arrays
    except InputError:
        raise
    except (*_FAULTS, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not {what} for this run: {error}.") from None
