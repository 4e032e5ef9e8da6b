"""What counts as good? One folder for each kind of problem, and the table that finds it."""
