"""Sensing of hidden road users through reflecting panels that encode the angle of a target.

The method is Metasight (Woodford et al., 2023), which "the paper" means throughout this package.
`design` turns a spec into a site, and `decoder` turns a radar's antenna samples into observations.

These terms are used throughout:

- The *incidence* is the radar's angle from the panels' normal.
- The *deflection* is sin(incidence) + sin(the target's angle from the normal). A beam keeps its
  deflection when the radar moves, so the decoders estimate this in place of the angle.
- The *path length* is the one-way distance from the radar, by way of the panels, to the target.
- A *direct path* goes out and returns by one panel. A *cross path* returns by another panel.
- A *fold* is the span of speeds after which Doppler aliases.
"""
