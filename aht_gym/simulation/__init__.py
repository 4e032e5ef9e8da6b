"""Play policies in bulk, and estimate from their episodes: exactly, or by sampling."""
