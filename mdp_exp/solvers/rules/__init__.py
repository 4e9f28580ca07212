"""The search for a threshold rule that a planner can run."""
