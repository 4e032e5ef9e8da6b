"""How good is a `Policy`? Rollouts, exact and sampled scores, and calibration."""
