"""What runs the stages: their interface, the registry, the clock and the in-process pipeline."""
