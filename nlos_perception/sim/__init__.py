"""Scenes, and the signals that sensors would record in them. No estimator is imported here."""
