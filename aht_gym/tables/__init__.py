"""People's tables and data, and what is built on subjects. It loads only when they are given."""

from aht_gym._utils.extras import require


def require_extra() -> None:
    """`reading` calls this as it loads. No other module imports the extra's libraries."""
    require("tables", "pyarrow", "openpyxl")
