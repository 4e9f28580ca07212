"""Certificates: bounds on the optimal cost that are proved in exact arithmetic."""
