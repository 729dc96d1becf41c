"""Scores that no causal policy can better."""
