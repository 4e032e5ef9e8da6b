"""People's tables and data, and what is built on subjects. It loads only when they are given."""
