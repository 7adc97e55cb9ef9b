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
radar_position: [14.444, 7.34]
beam_angles_deg: [-57.141, -52.199, -47.755, -43.663, -39.832, -36.205, -32.739, -29.402, -26.172, -23.029,
  -19.958, -16.946, -13.981]
focus_range: 20.96
vertical_focus: 12.904
patch_size: [0.091, 0.715]
panels:
- y: -1.77
  patches:
  - {beam: 0, column: 0, row: 0, phase: 0.0}
  - {beam: 1, column: 1, row: 0, phase: -2.4424}
  - {beam: 4, column: 2, row: 0, phase: 0.0}
  - {beam: 5, column: 3, row: 0, phase: -0.8017}
  - {beam: 8, column: 4, row: 0, phase: 0.0}
  - {beam: 9, column: 5, row: 0, phase: -0.785}
  - {beam: 12, column: 6, row: 0, phase: 0.0}
- y: -0.59
  patches:
  - {beam: 1, column: 0, row: 0, phase: 0.0}
  - {beam: 2, column: 1, row: 0, phase: 1.9338}
  - {beam: 3, column: 2, row: 0, phase: -0.6075}
  - {beam: 4, column: 3, row: 0, phase: -1.4729}
  - {beam: 9, column: 4, row: 0, phase: 0.0}
  - {beam: 10, column: 5, row: 0, phase: 2.4458}
  - {beam: 11, column: 6, row: 0, phase: -0.0117}
  - {beam: 12, column: 7, row: 0, phase: -1.1472}
- y: 0.59
  patches:
  - {beam: 3, column: 0, row: 0, phase: 0.0}
  - {beam: 4, column: 1, row: 0, phase: 0.8335}
  - {beam: 5, column: 2, row: 0, phase: 2.7403}
  - {beam: 6, column: 3, row: 0, phase: -0.5652}
  - {beam: 7, column: 4, row: 0, phase: -2.7866}
  - {beam: 8, column: 5, row: 0, phase: 2.3397}
  - {beam: 9, column: 6, row: 0, phase: 2.2785}
  - {beam: 10, column: 7, row: 0, phase: -2.9566}
- y: 1.77
  patches:
  - {beam: 7, column: 0, row: 0, phase: 0.0}
  - {beam: 8, column: 1, row: 0, phase: 0.7418}
  - {beam: 9, column: 2, row: 0, phase: 2.6518}
  - {beam: 10, column: 3, row: 0, phase: -0.4966}
  - {beam: 11, column: 4, row: 0, phase: -2.3348}
  - {beam: 12, column: 5, row: 0, phase: -2.7224}
