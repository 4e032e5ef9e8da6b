"""Training. Only this package needs the `train` extra, and `model_based` does without it."""
