"""How does an episode run? The state, transitions, actions, random streams and `Policy`."""
