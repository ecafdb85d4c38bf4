"""Fit `fusion`'s parameters to sequences with truth."""
