"""Checks of a result. They do not import the solvers that they check."""
