"""The one rollout, and the exact and sampled scores that are made from it."""
