"""Open a file that a person saved, and decode it. Every reader starts here."""

import codecs
import io
import re
import unicodedata
from importlib import import_module
from pathlib import Path
from typing import IO, TextIO

from aht_gym._utils.errors import InputError, listing, warn_of_data

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = ((rb"\x1f\x8b", "gzip"), (rb"BZh[1-9]1AY", "bz2"), (rb"\xfd7zXZ", "lzma"))
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_WESTERN_SIGNS = "\xa0°µ±²³×÷€£§·–—‘’“”…«»½¼¾®©™%‰"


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
        file = _open_archive(data, path)
        if file is None:
            return data
        with file:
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


def _open_archive(data: bytes, path: Path) -> IO[bytes] | None:
    for opening, library in _ARCHIVES:
        if re.match(opening, data):
            return import_module(library).open(io.BytesIO(data))
    if not data.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
        return None
    archive = import_module("zipfile").ZipFile(io.BytesIO(data))
    names = [x for x in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store", x)]
    if "[Content_Types].xml" in names:
        return None
    if len(names) != 1:
        raise InputError(f"{path} holds {listing(names, 5)}. Unpack the one that you want.")
    return archive.open(names[0])


def open_text(data: bytes, path: Path, encoding: str | None = None) -> TextIO:
    return io.TextIOWrapper(io.BytesIO(as_utf8(data, path, encoding)), encoding="utf-8")


def as_utf8(data: bytes, path: Path, encoding: str | None = None) -> bytes:
    """The text, with every kind of line ending turned into a newline."""
    if encoding or b"\0" in data or not data.isascii():
        data = _decoded(data, path, encoding).encode(errors="replace")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _decoded(data: bytes, path: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _guess_encoding(data, path)
    try:
        text = data.decode(encoding)
        if "\0" in text:
            raise InputError(f"{path} is not a text file: it holds NUL characters.")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not valid {encoding}: {error}.") from None
    return text


def clean(text: str) -> str:
    """A name or cell without stray spaces or invisible marks, and with composed accents."""
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def _guess_encoding(data: bytes, path: Path) -> str:
    head = data[:4096]
    if head.count(0) > len(head) // 8:  # UTF-16 with no mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        first = len((data[: error.start] + b".").splitlines())
    else:
        return "utf-8"
    text = data.decode("utf-8", "replace")
    if text.count("\ufffd") == 1 and not text.replace("\ufffd", "").isascii():
        raise InputError(
            f"{path}, line {first}: a stray byte is not UTF-8, as the rest is. Retype it."
        )
    for number, line in enumerate(data.splitlines(), start=1):
        if not line.isascii() and not _reads_as_western(line):
            raise InputError(
                f"{path}, line {number}: the text is neither Unicode nor Western European "
                f"({line[:40].decode('cp1252', 'replace')!r}). Name its encoding, such as "
                "--encoding cp1251 or shift_jis, or save it as UTF-8."
            )
    warn_of_data(f"{path} is read as Windows-1252. If its accents come out wrong, pass --encoding.")
    return "cp1252"


def _reads_as_western(line: bytes) -> bool:
    """Whether Windows-1252 gives lone accents and common signs, as other code pages seldom do."""
    try:
        text = line.decode("cp1252")
    except UnicodeDecodeError:
        return False
    if any(
        not letter.isascii() and letter not in _WESTERN_SIGNS and not "À" <= letter <= "œ"
        for letter in text
    ):
        return False
    run = 0
    for before, letter, after in zip(" " + text, text, text[1:] + " ", strict=False):
        foreign = not letter.isascii()
        run = run + 1 if foreign and letter.isalpha() else 0
        inside_word = before.isalpha() and after.isalpha()
        misplaced_sign = not letter.isalpha() and letter not in "\xa0’–—·" and inside_word
        if run > 2 or (foreign and (misplaced_sign or (before.islower() and letter.isupper()))):
            return False
    return True
