"""What the commands work out: comparisons, horizons, the paper's figures, sweeps, and plots."""
