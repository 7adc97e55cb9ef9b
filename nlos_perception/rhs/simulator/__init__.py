"""Simulated signals. Nothing that runs on a vehicle imports them."""
