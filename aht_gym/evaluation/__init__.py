"""Scoring policies: by simulation, exactly, and against held-out measurements."""
