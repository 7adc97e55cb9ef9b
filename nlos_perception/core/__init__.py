"""Records, geometry, parameters and file handling that every technique shares."""
