"""Problems in which the agent stops: least Bayes risk, an error constraint, or a budget."""
