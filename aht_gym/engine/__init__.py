"""How does an episode run? Kernels, random streams, beliefs, the rule, and `Policy`."""
