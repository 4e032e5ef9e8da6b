"""From the endings of episodes to figures with intervals."""
