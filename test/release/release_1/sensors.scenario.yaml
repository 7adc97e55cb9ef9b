version: 1
title: One small frame of every sensor
duration: 0.05
ego: {path: [[0, 5.5, 0]], heading_deg: 180}
radar: {config: tiny.cfg, board: board.yaml, channel_error_db: -35}
sites: [site.yaml]
panel_errors: {}
v2v: {position: [1.5, 0, 1.5], radio: {window: 64, tx: {count: 4}, rx: {count: 4}}}
mirror: {yaw_deg: 180, aperture: {side: 4, tones: 16}}
walls: [{start: [-3, -4], end: [-3, 4], mirror: true}]
road_users:
  - {name: car, kind: car, v2v_arrays: 1, mirror_antennas: true, path: [[0, 4, 9], [1, 4, 8]]}
