"""People's tables and data, and what is built on subjects. It loads only when they are given."""

from importlib.util import find_spec

from aht_gym._utils.errors import InputError


def require_extra() -> None:
    """`reading` calls this as it loads. No other module imports the extra's libraries."""
    if not (find_spec("pyarrow") and find_spec("openpyxl")):
        raise InputError(
            "Tables and data need the tables extra, aht-gym[tables]. "
            'In the checkout, run: pip install ".[tables]"'
        )
