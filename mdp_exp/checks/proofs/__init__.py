"""The search, in floating point, for the values that a certificate offers. Nothing here has to be trusted."""
