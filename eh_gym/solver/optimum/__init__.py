"""The whole Markov decision process, and its solution."""
