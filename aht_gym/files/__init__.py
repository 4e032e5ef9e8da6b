"""Reading and writing model files, tables and measurements."""
