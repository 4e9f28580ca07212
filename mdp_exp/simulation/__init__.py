"""Monte Carlo estimates and replays of a policy."""
