"""The compiled form of a period with open orders. Numba is imported only from here, and only when it is needed."""
