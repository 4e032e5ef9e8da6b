"""How is a table parsed? Text, workbooks, Parquet and data frames, as people save them."""

from aht_gym._utils.extras import require

require("tables", "pyarrow", "openpyxl")  # no module outside this folder imports them
