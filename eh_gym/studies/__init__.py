"""Whole jobs built from the layers below: analysis, sizing, sweeps, and the paper's figures. Not public."""
