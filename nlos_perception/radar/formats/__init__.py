"""TI's configuration files, packets and recordings."""
