"""Fit the boosted cascade, a stage at a time."""
