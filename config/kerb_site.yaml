version: 1
name: kerb
placement:
  frame: map
  position: [1.0, 6.0, 0.6]
  yaw_deg: -128.0
  position_tolerance: 0.05
  yaw_tolerance_deg: 0.5
sensing_region:
  ranges: [13.14, 33.71]
  angles_deg: [-42.9, -23.4]
hidden_region:
  ranges: [7.9, 26.19]
  angles_deg: [22.1, 39.9]
frequency: 79000000000.0
material:
  permittivity: 2.6
  loss_tangent: 0.01
  cell_size: [0.0009, 0.005]
  base: 0.0006
radar_position: [21.163, -17.265]
beam_angles_deg: [21.644, 24.88, 28.203, 31.633, 35.195, 38.92, 42.853, 47.055, 51.617, 56.695]
focus_range: 19.48
vertical_focus: 14.69
patch_size: [0.087, 0.925]
panels:
- y: -2.325
  patches:
  - {beam: 0, column: 0, row: 0, phase: 0.0}
  - {beam: 1, column: 1, row: 0, phase: -2.0067}
  - {beam: 4, column: 2, row: 0, phase: 0.0}
  - {beam: 5, column: 3, row: 0, phase: 2.8866}
  - {beam: 8, column: 4, row: 0, phase: 0.0}
  - {beam: 9, column: 5, row: 0, phase: 0.2403}
- y: -0.775
  patches:
  - {beam: 1, column: 0, row: 0, phase: 0.0}
  - {beam: 2, column: 1, row: 0, phase: -0.7601}
  - {beam: 3, column: 2, row: 0, phase: -0.4958}
  - {beam: 4, column: 3, row: 0, phase: 0.7623}
  - {beam: 9, column: 4, row: 0, phase: 0.0}
- y: 0.775
  patches:
  - {beam: 3, column: 0, row: 0, phase: 0.0}
  - {beam: 4, column: 1, row: 0, phase: -1.6522}
  - {beam: 5, column: 2, row: 0, phase: -1.7797}
  - {beam: 6, column: 3, row: 0, phase: -0.2636}
  - {beam: 7, column: 4, row: 0, phase: 2.9951}
  - {beam: 8, column: 5, row: 0, phase: 1.799}
  - {beam: 9, column: 6, row: 0, phase: 2.6066}
- y: 2.325
  patches:
  - {beam: 7, column: 0, row: 0, phase: 0.0}
  - {beam: 8, column: 1, row: 0, phase: 0.5683}
  - {beam: 9, column: 2, row: 0, phase: -0.7634}
