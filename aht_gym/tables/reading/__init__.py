"""How is a table parsed? Text, workbooks, Parquet and data frames, as people save them."""

from aht_gym.tables import require_extra

require_extra()
