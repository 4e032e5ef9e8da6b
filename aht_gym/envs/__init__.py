"""The Gymnasium interfaces, single and vectorised, over a batch of episodes."""
