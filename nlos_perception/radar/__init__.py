"""TI mmWave radars: their settings, transports and files, and the chain from samples to points."""
