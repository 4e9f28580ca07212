"""Judging a policy against the optimum, and verifying the optimum itself."""
