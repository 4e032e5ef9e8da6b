"""Weka's ARFF."""

import re
from collections.abc import Iterator
from pathlib import Path

from aht_gym._utils.errors import InputError
from aht_gym.tables.reading.rows import Row, Sheet

_QUOTED = r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+(?:{_QUOTED}|([^\s{{]+))\s*(.*)", re.IGNORECASE)
_UNCOMMENTED = re.compile(rf"((?:{_QUOTED}|[^%])*)%")
_CELL = re.compile(rf"\s*(?:{_QUOTED}|([^,]*?))\s*,")


def is_arff(data: bytes) -> bool:
    return bool(re.match(rb"(?i)(?:[ \t]*(?:%.*)?\n)*[ \t]*@relation\s", data[:100_000]))


def read_arff(data: bytes, path: Path) -> Sheet:
    numbered = enumerate(map(str.strip, data.decode().split("\n")), start=1)
    lines = ((k, line) for k, line in numbered if line and not line.startswith("%"))
    kinds = []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        found = _ATTRIBUTE.match(line)
        if found:
            kinds.append((found[1] or found[2] or found[3], found[4]))
    else:
        raise InputError(f"{path} begins as ARFF, but has no @data line.")

    def rows() -> Iterator[Row]:
        yield 0, [name for name, _ in kinds]
        for number, line in lines:
            line = _UNCOMMENTED.match(line + "%")[1].strip()  # type: ignore[index]
            if re.search(r"^\{|,\s*\{[\d.]+\}$", line):
                raise InputError(
                    f"{path}, line {number}: sparse or weighted ARFF is not read. Save it as CSV."
                )
            cells = _CELL.findall(line + ",")
            yield number, [re.sub(r"\\(.)", r"\1", a or b) or c for a, b, c in cells]

    named = tuple(name for name, kind in kinds if kind.startswith("{"))
    return Sheet(str(path), rows(), ",", headed=True, named=named)
