"""What does an env hold? A batch of episodes, its options, its rendering and its scoring hook."""
