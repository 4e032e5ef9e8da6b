"""How good is a `Policy`? Its laws, sampled and exact; calibration; results."""
