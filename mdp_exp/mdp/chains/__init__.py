"""The linear algebra of a Markov chain with costs, in the forms that a policy's chain can take."""
