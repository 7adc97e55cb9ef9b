version: 1
name: bench
placement:
  frame: map
  position: [0.0, 0.0, 0.6]
  yaw_deg: 0.0
  position_tolerance: 0.05
  yaw_tolerance_deg: 0.5
sensing_region:
  ranges: [1.5, 2.11]
  angles_deg: [-7.6, 7.6]
hidden_region:
  ranges: [1.39, 2.57]
  angles_deg: [10.8, 21.9]
frequency: 77620000000.0
material:
  permittivity: 2.6
  loss_tangent: 0.01
  cell_size: [0.0009, 0.0009]
  base: 0.0006
radar_position: [1.8, 0.0]
beam_angles_deg: [12.0, 16.0, 20.0]
focus_range: 2.0
vertical_focus: 0.947
patch_size: [0.03, 0.03]
panels:
- y: -0.3
  patches:
  - {beam: 0, column: 0, row: 0, phase: 0.0}
  - {beam: 1, column: 1, row: 0, phase: -0.1774}
- y: 0.3
  patches:
  - {beam: 1, column: 0, row: 0, phase: 0.0}
  - {beam: 2, column: 1, row: 0, phase: 2.1829}
