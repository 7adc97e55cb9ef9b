"""Markers for RViz, and pictures."""
