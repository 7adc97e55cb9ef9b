# The prototype of Woodford et al.: three panels 4 m from the radar, and seven beams.
version: 1
name: reference
placement: {frame: map, position: [0, 0, 0.6], yaw_deg: 0}
hidden_region: [[3.0, 0.1], [9.0, 0.3], [7.8, 4.5], [2.6, 1.5]]
radar_region: [[2.7, -0.7], [5.2, -1.2], [5.2, 1.2], [2.7, 0.7]]
radar: {config: cascade_near.cfg, board: mmwcas}
target: {rcs_dbsm: -9}
layout:
  beam_angles_deg: [4, 8, 12, 16, 20, 24, 28]
  patch_size: [0.065, 0.12]
  rows: 2
  spacing: 0.23
  focus_range: 6
  radar_position: [4, 0]
