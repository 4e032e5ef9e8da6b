"""The entry points: score any agent or env, replay held-out data, and run a live test."""
