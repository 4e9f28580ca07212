"""Dynamic programming on the stages. No solver here assumes any form of the optimal policy."""
