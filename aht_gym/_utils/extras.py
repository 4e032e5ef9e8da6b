"""Refuse work that needs an extra which is not installed, and say how to install it."""

import sys
from importlib.util import find_spec

from aht_gym._utils.errors import InputError


class MissingExtra(InputError, ImportError):
    """A library of an extra is not installed."""


def require(extra: str, *libraries: str) -> None:
    """The `libraries` are found, and not imported."""
    if not all(sys.modules.get(name) or find_spec(name) for name in libraries):
        raise MissingExtra(
            f"This needs the {extra} extra, aht-gym[{extra}]. "
            f'In the checkout, run: pip install ".[{extra}]"'
        )
