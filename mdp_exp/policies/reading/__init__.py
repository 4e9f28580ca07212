"""Policies as users give them: thresholds, stored results, tables and functions."""
