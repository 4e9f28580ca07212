"""Constraints, by Lagrangian relaxation and Dantzig–Wolfe decomposition."""
