"""How does a procedure fare on real subjects? Cross-validation, its tuned rules, and protocols."""
