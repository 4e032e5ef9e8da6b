"""Open a file that a person saved, and decode it. Every reader starts here."""

import codecs
import io
import re
import unicodedata
import zipfile
from pathlib import Path
from typing import IO

from aht_gym._utils.errors import InputError, listing, warn_of_data

_UNICODE = ["ascii", "utf-8", "utf-8-sig"]
_UNICODE += ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1256), 874, 932, 949, 950)] + ["gb18030"]
"""Those in which spreadsheets save text. A table is too short to tell more of them apart."""
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if size <= limit:
            with path.open("rb") as file:
                data = file.read(size + 1 if path.is_file() else limit + 1)
            size = len(data)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if size > limit:
        raise InputError(f"{path} has {size:,} bytes, past the limit of {limit:,}.")
    if not size:
        raise InputError(f"{path} is empty.")
    return data


def unpacked(data: bytes, path: Path, limit: int) -> bytes:
    """The file within, if this is gzip, bzip2, xz or a zip of one file; and else `data`."""
    try:
        with _open_archive(data, path) as file:
            data = file.read(limit + 1)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"Cannot unpack {path}: {error}.") from None
    if len(data) > limit:
        raise InputError(f"{path} unpacks to more than the limit of {limit:,} bytes.")
    return data


def suffix_of(path: Path) -> str:
    """In lower case, and that of the file within if it is packed, as in pumps.csv.gz."""
    packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") and path.with_suffix("").suffix
    return (packed or path.suffix).lower()


def _open_archive(data: bytes, path: Path) -> IO[bytes]:
    from xopen import xopen

    if not data.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
        return xopen(io.BytesIO(data), "rb", threads=0)
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [x for x in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store", x)]
    if "[Content_Types].xml" in names:  # a workbook
        return io.BytesIO(data)
    if len(names) != 1:
        raise InputError(f"{path} holds {listing(names, 5)}. Unpack the one that you want.")
    return archive.open(names[0])


def as_utf8(data: bytes, path: Path, encoding: str | None = None) -> bytes:
    """The text, with every kind of line ending turned into a newline."""
    encoding = encoding or _encoding_of(data, path)
    try:
        data = data if encoding == "ascii" and data.isascii() else data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        raise InputError(
            f"{path} is not valid {encoding}: {error}. Name its encoding with --encoding."
        ) from None
    if b"\0" in data:
        raise InputError(
            f"{path} holds NUL characters: it is not a text file, or needs --encoding."
        )
    data = data.removeprefix(codecs.BOM_UTF8)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _encoding_of(data: bytes, path: Path) -> str:
    import chardet

    found = chardet.detect(data, include_encodings=_UNICODE + _CODE_PAGES, max_bytes=len(data))
    encoding = found["encoding"] or "utf-8"
    if encoding.lower() not in _UNICODE:
        warn_of_data(f"{path} is read as {encoding}. If a name comes out wrong, pass --encoding.")
    return encoding


def clean(text: str) -> str:
    """A name or cell without stray spaces or invisible marks, and with composed accents."""
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())
