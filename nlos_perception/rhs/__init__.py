"""A radar whose antennas are reconfigurable holographic surfaces (RHS), after Zhang et al. (2024)."""
