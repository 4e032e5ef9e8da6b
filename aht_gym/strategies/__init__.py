"""Which experiment next? The max-min game, the paper's rules, and the greedy ones."""
