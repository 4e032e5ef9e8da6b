"""What every env shares: Gymnasium's two interfaces, over a batch of episodes."""
