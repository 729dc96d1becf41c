"""Plumbing with no knowledge of the model: errors, files, progress and compilation. Not public."""
