"""Dynamic programming, decomposition, threshold rules and lower bounds."""
