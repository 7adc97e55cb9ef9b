"""The shape of a hidden vehicle from its mirror images in its neighbours (Zhang et al., 2019)."""
