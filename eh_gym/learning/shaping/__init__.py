"""Wrappers that change the reward to help a learner, and the values that they learn."""
