"""The Markov decision process: its levels, the stages of a period, policies, and their exact evaluation."""
