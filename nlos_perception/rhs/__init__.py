"""A radar behind reconfigurable holographic surfaces (Zhang et al., 2024): beams to points."""
