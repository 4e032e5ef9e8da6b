"""Draw episodes: plainly, or by importance sampling."""
