"""The one way to tell whether source code has changed: hash all of it."""

import hashlib
from functools import cache
from importlib import import_module
from pathlib import Path


def source_digest(module: str) -> str:
    """Of all the code that `module` of ours can run: its own package, and `aht_gym`."""
    packages = sorted({"aht_gym", module.partition(".")[0]})
    return hashlib.sha256(b"".join(map(_package_digest, packages))).hexdigest()


@cache
def _package_digest(package: str) -> bytes:
    """Of the name and the contents of each of its Python files."""
    root = Path(import_module(package).__path__[0])
    digest = hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        content = path.read_bytes()
        digest.update(f"{path.relative_to(root)}\0{len(content)}\0".encode())
        digest.update(content)
    return digest.digest()
