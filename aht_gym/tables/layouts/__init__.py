"""Which model does a table state? One module for each layout that people use."""
