version: 1
name: bench
placement: {frame: map, position: [0, 0, 0.6], yaw_deg: 0}
hidden_region: [[1.5, 0.3], [2.4, 0.5], [2.3, 0.9], [1.4, 0.5]]
radar_region: [[1.6, -0.2], [2.0, -0.2], [2.0, 0.2], [1.6, 0.2]]
radar: {config: tiny.cfg, board: board.yaml, power_dbm: 12}
target: {rcs_dbsm: 0}
material: {permittivity: 2.6, loss_tangent: 0.01}
layout:
  beam_angles_deg: [12, 16, 20]
  patch_size: [0.03, 0.03]
  spacing: 0.6
  focus_range: 2
  radar_position: [1.8, 0]
