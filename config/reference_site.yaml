version: 1
name: reference
placement:
  frame: map
  position: [0.0, 0.0, 0.6]
  yaw_deg: 0.0
  position_tolerance: 0.05
  yaw_tolerance_deg: 0.5
sensing_region:
  ranges: [2.6, 5.44]
  angles_deg: [-15.0, 15.0]
hidden_region:
  ranges: [2.81, 9.1]
  angles_deg: [1.4, 30.5]
frequency: 79000000000.0
material:
  permittivity: 2.6
  loss_tangent: 0.01
  cell_size: [0.0009, 0.0009]
  base: 0.0006
radar_position: [4.0, 0.0]
beam_angles_deg: [4.0, 8.0, 12.0, 16.0, 20.0, 24.0, 28.0]
focus_range: 6.0
vertical_focus: 2.4
patch_size: [0.065, 0.12]
panels:
- y: -0.23
  patches:
  - {beam: 0, column: 0, row: 0, phase: 0.0}
  - {beam: 1, column: 0, row: 1, phase: 1.4114}
  - {beam: 4, column: 1, row: 0, phase: 0.0}
  - {beam: 5, column: 1, row: 1, phase: -2.0447}
- y: 0.0
  patches:
  - {beam: 1, column: 0, row: 0, phase: 0.0}
  - {beam: 2, column: 0, row: 1, phase: 2.5882}
  - {beam: 3, column: 1, row: 0, phase: 2.5777}
  - {beam: 4, column: 1, row: 1, phase: -0.1267}
- y: 0.23
  patches:
  - {beam: 3, column: 0, row: 0, phase: 0.0}
  - {beam: 4, column: 0, row: 1, phase: 3.0705}
  - {beam: 5, column: 1, row: 0, phase: 2.9119}
  - {beam: 6, column: 1, row: 1, phase: -0.7262}
