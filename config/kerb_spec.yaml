# A crossing. The ego comes along y = 0 from the west. The panels stand on the left pavement, and
# watch whoever comes from the right along x = 0.
version: 1
name: kerb
placement: {frame: map, position: [1, 6, 0.6], yaw_deg: -128}
hidden_region: [[-1.2, -2], [1.2, -2], [1.2, -20], [-1.2, -20]]
radar_region: [[-11, -0.4], [-11, 0.4], [-32, 0.4], [-32, -0.4]]
radar: {config: cascade_road.cfg, board: mmwcas}
target: {rcs_dbsm: -3, height: 1.5, snr_db: 18}
material: {cell_size: [0.0009, 0.005]}
layout: {max_width: 8, max_height: 1.2}
