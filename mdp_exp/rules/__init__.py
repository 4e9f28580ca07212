"""Simple threshold rules: simulating them, and finding the best one."""
