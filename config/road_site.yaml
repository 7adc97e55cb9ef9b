version: 1
name: road
placement:
  frame: map
  position: [0.0, -2.0, 0.6]
  yaw_deg: 142.0
  position_tolerance: 0.05
  yaw_tolerance_deg: 0.5
sensing_region:
  ranges: [7.67, 20.14]
  angles_deg: [20.0, 33.9]
hidden_region:
  ranges: [6.08, 36.32]
  angles_deg: [-50.1, -17.8]
frequency: 79000000000.0
material:
  permittivity: 2.6
  loss_tangent: 0.01
  cell_size: [0.0009, 0.005]
  base: 0.0006
radar_position: [13.913, 8.303]
beam_angles_deg: [-64.084, -58.165, -53.102, -48.576, -44.424, -40.549, -36.886, -33.392, -30.033, -26.784,
  -23.626, -20.542, -17.519]
focus_range: 20.96
vertical_focus: 12.904
patch_size: [0.091, 0.715]
panels:
- y: -1.77
  patches:
  - {beam: 0, column: 0, row: 0, phase: 0.0}
  - {beam: 1, column: 1, row: 0, phase: 2.7148}
  - {beam: 4, column: 2, row: 0, phase: 0.0}
  - {beam: 5, column: 3, row: 0, phase: -1.7049}
  - {beam: 8, column: 4, row: 0, phase: 0.0}
  - {beam: 9, column: 5, row: 0, phase: -1.4696}
  - {beam: 12, column: 6, row: 0, phase: 0.0}
- y: -0.59
  patches:
  - {beam: 1, column: 0, row: 0, phase: 0.0}
  - {beam: 2, column: 1, row: 0, phase: 1.7819}
  - {beam: 3, column: 2, row: 0, phase: -0.901}
  - {beam: 4, column: 3, row: 0, phase: -1.8605}
  - {beam: 9, column: 4, row: 0, phase: 0.0}
  - {beam: 10, column: 5, row: 0, phase: 2.3919}
  - {beam: 11, column: 6, row: 0, phase: -0.1085}
  - {beam: 12, column: 7, row: 0, phase: -1.2655}
- y: 0.59
  patches:
  - {beam: 3, column: 0, row: 0, phase: 0.0}
  - {beam: 4, column: 1, row: 0, phase: 0.8227}
  - {beam: 5, column: 2, row: 0, phase: 2.704}
  - {beam: 6, column: 3, row: 0, phase: -0.6407}
  - {beam: 7, column: 4, row: 0, phase: -2.9509}
  - {beam: 8, column: 5, row: 0, phase: 2.0758}
  - {beam: 9, column: 6, row: 0, phase: 1.8865}
  - {beam: 10, column: 7, row: 0, phase: 2.7693}
- y: 1.77
  patches:
  - {beam: 7, column: 0, row: 0, phase: 0.0}
  - {beam: 8, column: 1, row: 0, phase: 0.2178}
  - {beam: 9, column: 2, row: 0, phase: 1.5424}
  - {beam: 10, column: 3, row: 0, phase: -2.2681}
  - {beam: 11, column: 4, row: 0, phase: 1.4765}
  - {beam: 12, column: 5, row: 0, phase: 0.284}
