"""JSON and TOML, read strictly: no duplicate key passes."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError
from aht_gym.files.text import as_utf8, clean, read_bytes, suffix_of, unpacked


def read_document(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """The top-level table of a TOML file, or else of a JSON file."""
    data = unpacked(read_bytes(path, limits.MODEL_FILE_BYTES), path, limits.MODEL_FILE_BYTES)
    text = as_utf8(data, path, encoding).decode().strip("\ufeff\x1a")
    try:
        if suffix_of(path) == ".toml":
            return tomllib.loads(text)
        document = json.loads(text, object_pairs_hook=_without_duplicates)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = "".join(text.split("\n")[int(place[1]) - 1 :][:1]).strip()[:80] if place else ""
        fault = str(error).replace("Cannot overwrite a value", "Duplicate key")
        raise InputError(
            f"{path} is not valid {suffix_of(path)[1:].upper()}: {fault}"
            + (f", in {line!r}." if line else ".")
        ) from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold one object with keys, not a {type(document).__name__}.")
    return document


def cleaned_keys(what: str, table: object, fold: bool = False) -> dict[str, Any]:
    """A table with tidy keys, in lower case if `fold`. Keys that then coincide are an error."""
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must map names to values, not be {str(table)[:40]!r}.")
    keys = (clean(str(key)).casefold() if fold else clean(str(key)) for key in table)
    return _without_duplicates(list(zip(keys, table.values(), strict=True)))


def check_format(what: str, document: Mapping[str, Any], newest: int) -> None:
    """Every version up to `newest` is read."""
    version = document.get("format")
    if version is None:
        raise InputError(f'{what} has no "format" key. Add "format": {newest}.')
    known = range(1, newest + 1)
    if isinstance(version, bool) or version not in (*known, *map(str, known)):
        raise InputError(
            f"{what} has format {version!r}, and this release reads format "
            f"{' or '.join(map(str, known))}. If a newer aht-gym wrote it, upgrade."
        )


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"Duplicate key {key!r}.")
        table[key] = value
    return table
