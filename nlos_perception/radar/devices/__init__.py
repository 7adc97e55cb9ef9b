"""Boards, their calibration, and the links to a live radar."""
