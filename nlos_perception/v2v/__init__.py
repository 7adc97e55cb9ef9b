"""The pose and size of a hidden vehicle from the multipath of its radio (Han et al., 2018)."""
