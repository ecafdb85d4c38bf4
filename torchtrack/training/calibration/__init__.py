"""Fit a camera to the people who walk through its view."""
