"""A policy as a decision tree that a person can follow: pruned, put in words, and drawn."""
