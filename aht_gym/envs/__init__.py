"""The single and vector environments, over one batch of episodes."""
