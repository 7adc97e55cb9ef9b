"""Finding what a bag holds, playing it, and writing the results."""
