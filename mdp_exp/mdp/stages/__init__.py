"""The stages of a period. Each maps values back, and probability forward, between two grids of states."""
