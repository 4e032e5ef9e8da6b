"""What does an agent see and do? Observations, actions, and anyone's agent as a `Policy`."""
