"""The Markov decision process of a model: its state space, its stages, and the exact value of a table of actions."""
