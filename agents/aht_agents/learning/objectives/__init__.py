"""What the evolution strategy minimises, on each kind of problem."""
