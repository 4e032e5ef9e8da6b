"""All that a step does: one folder for each kind of problem, and what they share."""
