"""Scores of observations and tracks against the ground truth."""
