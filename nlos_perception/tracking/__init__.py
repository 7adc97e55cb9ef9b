"""Fusion of every technique's observations into tracks, and the risk of a collision."""
