"""What follows from the published tracks and visibility alone."""
