"""Flat and curved surfaces in radar points, and the hidden road users that they reflect."""
