"""Open whatever names a problem, and read and write JSON and TOML."""
