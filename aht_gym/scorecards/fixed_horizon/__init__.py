"""The paper's problems P1 and P2: N experiments, and then a threshold test."""
