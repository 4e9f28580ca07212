"""Policies: tables, threshold rules and what users give, and their exact evaluation."""
