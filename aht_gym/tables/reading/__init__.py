"""How is a table parsed? Text, workbooks, Parquet and data frames, as people save them."""
