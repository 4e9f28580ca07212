"""Questions that need the optimum: gaps, verification, the heuristic, sweeps and exports."""
