"""Sweeps: problems × horizons × agents × seeds, on this machine or on a Ray cluster."""
