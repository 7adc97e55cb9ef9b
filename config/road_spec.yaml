# A T-junction. The ego comes along y = 0 from the west. The panels stand on the far pavement, 2 m
# to its right, and watch 30 m of the cross street to its left.
version: 1
name: road
placement: {frame: map, position: [0, -2, 0.6], yaw_deg: 142}
hidden_region: [[-1.5, 4], [-4, 4], [-4, 34], [-1.5, 34]]
radar_region: [[-7.6, -0.4], [-7.6, 0.4], [-19.9, 0.4], [-19.9, -0.4]]
radar: {config: cascade_road.cfg, board: mmwcas}
target: {rcs_dbsm: 0, height: 1.5, snr_db: 22}  # A cyclist.
material: {cell_size: [0.0009, 0.005]}  # Thickness changes slowly from top to bottom.
layout: {max_width: 6}
