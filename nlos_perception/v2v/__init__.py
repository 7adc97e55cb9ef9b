"""The pose and size of a hidden vehicle, from vehicle-to-vehicle (V2V) multipath (Han et al., 2018)."""
