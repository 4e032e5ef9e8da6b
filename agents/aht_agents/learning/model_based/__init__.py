"""Learn the table from outcomes, and plan on it."""
